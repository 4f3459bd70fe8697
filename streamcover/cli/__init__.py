"""The `streamcover` command line.

Each subcommand is the `command` of the module with its name. `main.py` imports only the one that is
asked for, so that a command starts quickly. A command parses its flags and prints its results, and
leaves the work to another package, such as `service`, `admin` or `client`.

`options.py` makes flags from the settings' models, so that a setting is described in one place.
Commands report a failure by raising `StreamcoverError`, which `main.py` prints without a traceback.
Text from users passes through `printable`, so that it cannot control the terminal.
"""
