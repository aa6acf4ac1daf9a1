"""One security's prices: how imports join them into returns, and which returns are suspect."""
