from lbar.provenance.bundle import unrebuildable


def test_a_stock_that_rests_on_a_complex_needs_the_data_of_all_its_stocks():
    files = {"both": ["open", "closed"], "a": ["open"], "b": ["closed"], "c": ["open"]}
    steps = [
        {"rule": "fit_complex" if key == "both" else "summarise_stock", "key": key, "inputs": names}
        for key, names in files.items()
    ]
    models = {"a": ["complex"], "b": ["ml"], "c": ["ml"]}
    config = {
        "stocks": {key: {"status": {"models": names}} for key, names in models.items()},
        "complexes": {"both": {"stocks": ["a", "b", "c"]}},
    }
    manifest = {"steps": steps, "config": config}
    assert unrebuildable(manifest, lambda name: name == "open") == ["a", "b", "both"]
