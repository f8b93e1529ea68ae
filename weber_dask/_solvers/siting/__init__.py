"""Every problem with listed sites, another objective or a rule. docs/method.md has the method."""
