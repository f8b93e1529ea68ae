"""Every problem with listed sites, another objective or a rule. docs/method/siting.md has the method."""
