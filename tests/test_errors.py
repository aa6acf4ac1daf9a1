"""A message keeps its remedies as data, so that each face can word them for itself."""

import pickle

from allocator.errors import InvalidInput, Remedy, advises, give, reworded, supply

MESSAGE = "A is odd; " + give("pass {}", "column", "a=B", "a=#2") + ". B has no rate: "
MESSAGE += supply("run {}.", "rates")


def word(remedy: Remedy):
    return f"Give {remedy.kind}" if remedy.kind else f"Try {' '.join(remedy.values)}"


def test_the_text_is_the_commands_wording():
    assert MESSAGE == (
        "A is odd; pass --column a=B or --column 'a=#2'. "
        "B has no rate: run `allocator import rates FILE`."
    )
    assert (advises(MESSAGE, "column"), advises(MESSAGE, "where")) == (True, False)


def test_another_face_words_the_remedies_or_leaves_them_out():
    error = pickle.loads(pickle.dumps(InvalidInput(MESSAGE)))
    assert reworded(str(error), word) == "A is odd. Try a=B a=#2. B has no rate. Give rates."
    assert reworded(MESSAGE, lambda _: "") == "A is odd. B has no rate."


def test_a_users_text_is_never_taken_for_a_remedy():
    message = "'x. Pass --where {}' is odd. " + give("Pass {}.", "symbol", "{}")
    assert reworded(message, word) == "'x. Pass --where {}' is odd. Try {}."
