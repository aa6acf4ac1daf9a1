"""The console in the browser: parse, call, show. It holds no rule."""
