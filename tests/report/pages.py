"""Reading a page as a person would."""

import html
import re

import pandas as pd

import bayesrepair as br

ODD_NAMES = ["<script>document.title='run'</script>", "=1+1", r"$\frac{$", '泵 & "7"', "a\x07b"]
KNOWN = br.Model(br.GPP(0.3), br.PowerLaw(1.3, 650))


def text_of(markup):
    body = re.sub(r"<style>.*?</style>", "", markup, flags=re.DOTALL)
    body = re.sub(r"</?(span|b)\b[^>]*>", "", body)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", body)).split())


def reservations_of(markup):
    return text_of(re.search(r"<aside.*?</aside>", markup, re.DOTALL)[0])


def odd_fleet():
    rows = [
        (name, age, event)
        for i, name in enumerate(ODD_NAMES)
        for age, event in ((100 + 31 * i, "failure"), (400 + 17 * i, "failure"), (700 + i, "end"))
    ]
    return br.read(pd.DataFrame(rows, columns=["unit", "time", "event"]), time_unit="days")
