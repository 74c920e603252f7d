"""The P4 data plane: dataplane/p4 on a BMv2 switch, over P4Runtime."""
