from base64 import b64encode

from twistlab.app.components.widgets.uploads import Uploads


def piece(number, sizes, start, content):
    return {"upload": number, "sizes": sizes, "start": start, "piece": b64encode(content).decode()}


def test_pieces_in_any_order_make_the_files():
    uploads = Uploads(limit=9)
    assert uploads.take(piece(1, [2, 0, 3], 3, b"de")) is None
    assert uploads.take(piece(1, [2, 0, 3], 0, b"abc")) == [b"ab", b"", b"cde"]


def test_a_newer_upload_takes_the_place_of_an_unfinished_one():
    uploads = Uploads(limit=9)
    assert uploads.take(piece(1, [4], 0, b"ab")) is None
    assert uploads.take(piece(2, [4], 0, b"AB")) is None
    assert uploads.take(piece(1, [4], 2, b"cd")) is None
    assert uploads.take(piece(2, [4], 2, b"CD")) == [b"ABCD"]


def test_what_is_too_large_or_unreadable_arrives_empty_and_once():
    uploads = Uploads(limit=3)
    assert uploads.take(piece(1, [4], 0, b"ab")) == [b""]
    assert uploads.take(piece(1, [4], 2, b"cd")) is None
    assert uploads.take(piece(2, [3], 0, b"a")) is None
    assert uploads.take(piece(2, [3], 1, b"")) == [b""]
