"""The status under other assumptions. Every such refit goes through engine.py."""
