"""The testbed behind the `flowrtt-lab` command. Its Python names are not a public interface."""
