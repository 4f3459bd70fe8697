"""Compiles a test's plugin for a broker. The Java runtime has no compiler of its own."""

import subprocess

from streamcover.local.runtime import Jars, find_java

COMPILER = Jars("ecj", "3.33.0", ("org.eclipse.jdt:ecj:3.33.0",))


def with_plugin(classpath, source, directory):
    """The broker's `classpath`, and the plugin that has been compiled into `directory`."""
    main = "org.eclipse.jdt.internal.compiler.batch.Main"
    options = ["-11", "-proc:none", "-cp", classpath, "-d", directory, source]
    subprocess.run([find_java(), "-cp", COMPILER.classpath(), main, *options], check=True)
    return f"{classpath}:{directory}"
