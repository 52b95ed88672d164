"""What the tests of the page put in and look for."""

GREEN, GREY, RED = "rgb(124, 252, 0)", "rgb(195, 202, 210)", "rgb(255, 0, 0)"
MARKUP = "<img src=x onerror=\"document.title='ran'\">"
TOKEN = "a-token-for-this-test-only"
HOUR, DAY = 3600, 86400
LOOKS_SAFE = f"""() =>
    /\\bSafe\\b/.test(document.body.innerText.replace(/\\b0\\s+Safe/, "")) ||
    [...document.querySelectorAll("body *")].map(each => getComputedStyle(each))
    .some(({{fill, stroke, backgroundColor, borderColor, boxShadow}}) =>
        [fill, stroke, backgroundColor, borderColor, boxShadow].join().includes("{GREEN}"))"""
