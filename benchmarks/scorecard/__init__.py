"""How right lbar's status is, on stocks whose answer is known."""
