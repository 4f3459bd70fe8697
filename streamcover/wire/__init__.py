"""Reads input records as events, and writes output records. It does no I/O and reads no clock.

Reading must be both exact and fast, so there are two ways to do it. The Python modules define what
is valid, and word every rejection. The compiled scanner accepts only the common spellings, and
leaves any record that it is not sure of to Python. For a record that both accept, they must give
the same event.

    fields                      declares each op and field, for every reader of events
    decoder                     reads a record in one of the two ways
    document, events, values    are the exact way: JSON, then an event, then each value
    scanner, tokens, numbers    are the fast way
    settings, reasons           hold the limits on input, and the codes of rejections
    screening, misspellings     find events that settings rule out, and warn of likely typos
    records, encoder, connect   describe and write the output
    packed, ticks               are the records that the router sends to engines
    schemas                     generates the published schemas

A vertex's terms are its cost, capacity and `max_copies`. Demands and capacities are held as whole
millionths, and times as milliseconds since 1970.
"""
