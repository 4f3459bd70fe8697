"""The web page that each replica serves at `/`.

It is only static files, and the browser fetches all data from the query API. The page therefore
needs no state in the service, and shows nothing that the API's token does not allow.

`static/main.js` asks the API in rounds, and hands the replies to the modules that draw them. What
the user has chosen is kept in the address's fragment (`static/choice.js`). Ids are users' text, so
they are only ever set as text, and the policy in `app.py` forbids inline scripts.
"""
