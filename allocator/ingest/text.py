"""Bytes to text, whatever saved them."""


def decode_text(data: bytes, source: str) -> str:
    return data.decode("utf-8-sig")
