"""`streamcover run`: the service."""

import os
import sys

import click

from streamcover.cli.options import unknown_variables, with_settings
from streamcover.page.app import mount_page
from streamcover.service.app import Service
from streamcover.service.process import run_process
from streamcover.service.settings import ServiceSettings


@click.command()
@with_settings(ServiceSettings, warn=False)
def command(settings: ServiceSettings) -> None:
    """Read edge events from Kafka, and publish cover deltas.

    It creates the topics that are missing, and checks the rest. It stops on SIGTERM with status 0.
    If it cannot deliver each delta exactly once, it names the cause and stops with status 1. The
    settings that most people need are listed first.
    """
    service = Service(settings)
    if settings.api_enabled:
        # It is imported only if needed, because it adds a fifth to the time to start.
        from streamcover.api.app import mount_api

        mount_api(service)
    mount_page(service.app)
    sys.exit(run_process(service, unknown_variables(ServiceSettings, os.environ)))
