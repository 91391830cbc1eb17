"""What stands behind the commands: Hydra, messages, exit codes and printed answers."""
