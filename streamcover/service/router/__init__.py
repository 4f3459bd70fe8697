"""The stage before the engines, which `repartition` adds."""
