from pathlib import Path


def test_damaged_files_give_a_result_or_one_clear_line(sh):
    assert sh(f"python {Path(__file__).with_name('fuzz.py')} 150 0") == ""
