from rck_alloc._support.sources import digest_with_imports


def test_the_compile_cache_is_named_after_every_file_that_an_entry_reaches(tmp_path):
    files = {
        "__init__": "",
        "a/__init__": "",
        "a/entry": "from pack.a import (\n    near,\n)\nimport numpy",
        "a/near": "from pack.far import LIMIT",
        "far": "LIMIT = 1",
        "apart": "",
    }
    (tmp_path / "pack" / "a").mkdir(parents=True)

    def digest(**changes):
        for name, text in (files | changes).items():
            (tmp_path / "pack" / f"{name}.py").write_text(text)
        return digest_with_imports.__wrapped__(tmp_path / "pack" / "a" / "entry.py")

    assert digest() == digest(apart="LIMIT = 2") != digest(far="LIMIT = 2")
