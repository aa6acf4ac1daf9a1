from tests.sql_coverage import ALWAYS, cover


def record(test, sql, call=0, setup=0):
    return {"test": test, "file": test[0], "sql": list(sql), "call": call, "setup": setup}


def test_every_statement_is_covered_by_cheap_tests():
    records = [
        record(ALWAYS[0], "a", call=9999),
        record("covered already", "a"),
        record("dear but needed", "bz", call=9999),
        record("small", "cd"),
        record("slow", "cd", call=500),
        record("first of its file", "", setup=9999),
        record("follows it", "cde"),
        record("tiny", "e"),
    ]
    assert cover(records) == {ALWAYS[0], "dear but needed", "small", "tiny"}
