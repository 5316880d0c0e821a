"""The browser front end of `pivcore view`. It holds no numerics: it calls the library and runs the commands."""
