"""One module per subcommand: options, a call into the library, output."""
