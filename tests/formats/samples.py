"""In each, "café" is said from 1 to 2 s and "noir" from 2 to 3 s; by Ann, if by anybody."""

import json

WORDS = [("café", 1, 2), ("noir", 2, 3)]


def each(make):
    return [make(*word) for word in WORDS]


_JSON = {
    "cpp": {"transcription": [{"offsets": {"from": 1000, "to": 3000}, "text": " café noir", "tokens": [
        {"text": text, "offsets": {"from": start, "to": end}, "p": 0.9}
        for text, start, end in [("[_BEG_]", 0, 0), (" ca", 1000, 1400), ("fé", 1400, 2000), (" noir", 2000, 3000)]
    ]}]},
    "transformers": {"chunks": each(lambda w, s, e: {"text": f" {w}", "timestamp": [s, e]})},
    "vosk": {"result": each(lambda w, s, e: {"word": w, "start": s, "end": e, "conf": 1.0}), "text": "café noir"},
    "amazon": {"results": {"items": [
        *each(lambda w, s, e: {
            "start_time": f"{s}.0", "end_time": f"{e}.0", "type": "pronunciation",
            "speaker_label": "Ann", "alternatives": [{"content": w, "confidence": "0.9"}],
        }),
        {"type": "punctuation", "alternatives": [{"content": "."}]},
    ]}},
    "google": {"results": [{"alternatives": [{"transcript": "café noir", "words": each(
        lambda w, s, e: {"word": w, "startTime": f"{s}s", "endTime": {"seconds": e - 1, "nanos": 10**9}}
    )}]}, {"alternatives": []}]},
    "deepgram": {"results": {"channels": [{"alternatives": [{"words": each(
        lambda w, s, e: {"word": "x", "punctuated_word": w, "start": s, "end": e, "speaker": "Ann"}
    )}]}]}},
    "assembly": {"audio_duration": 4, "words": each(lambda w, s, e: {"text": w, "start": 1000 * s, "end": 1000 * e})},
    "milliseconds": {"words": each(lambda w, s, e: {"word": w, "start": 1000 * s, "end": 1000 * e})},
    "speechmatics": {"results": each(lambda w, s, e: {
        "type": "word", "start_time": s, "end_time": e, "alternatives": [{"content": w, "speaker": "Ann"}],
    })},
    "rev": {"monologues": [{"speaker": "Ann", "elements": [
        *each(lambda w, s, e: {"type": "text", "value": w, "ts": s, "end_ts": e}), {"type": "punct", "value": "."},
    ]}]},
    "youtube": {"events": [{"tStartMs": 0, "dDurationMs": 9000}, *each(
        lambda w, s, e: {"tStartMs": 1000 * s, "dDurationMs": 1000, "segs": [{"utf8": w}]}
    )]},
    "podcast": {"segments": [{"speaker": "Ann", "startTime": 1, "endTime": 3, "body": "café noir"}]},
    "durations": each(lambda w, s, e: {"text": w, "start": s, "duration": 1}),
}  # fmt: skip
FILES = {f"{name}/tape.json": json.dumps(own, ensure_ascii=False) for name, own in _JSON.items()} | {
    "lines/tape.json": "\n".join(each(lambda w, s, e: json.dumps({"segments": [{"start": s, "end": e, "text": w}]}))),
    "resaved/tape.tsv": "start\tend\ttext\n1000.0\t3.00E+03\tcafé noir\n",
    "tape.tsv": "start\tend\ttext\n1000\t3000\tcafé noir\n",
    "tape.csv": 'Speaker,Start time,End time,Text\nAnn,00:00:01.0,00:00:03.0,"café noir"\n',
    "elan/tape.txt": "talk\tAnn\t00:00:01.000\t1.0\t00:00:03.000\t3.0\t00:00:02.000\t2.0\tcafé noir\n",
    "printed/tape.txt": "[00:01.000 --> 00:03.000]  café noir\n",
    "tape.sbv": "0:00:01.000,0:00:03.000\ncafé\nnoir\n",
    "tape.ass": "[Script Info]\n[Events]\nComment: 0,0:00:00.00,0:00:01.00,D,,0,0,0,,no\n"
    "Dialogue: 0,0:00:01.00,0:00:03.00,D,Ann,0,0,0,,{\\i1}café\\Nnoir\n",
    "tape.ttml": '<tt xmlns="http://www.w3.org/ns/ttml" xmlns:p="urn:p" p:tickRate="10"><body>'
    '<div begin="500ms"><p begin="5t" dur="00:00:01:30"><span>café</span><br/>noir</p></div></body></tt>',
    "youtube/tape.xml": '<?xml version="1.0"?><transcript><text start="1" dur="2">café noir</text></transcript>',
    "x.stm": ";; note\ntape A Ann 1 3 <o,f0> café (%hesitation) noir\n"
    "tape A gap 3 4 ignore_time_segment_in_scoring\n",
    "x.cha": "@UTF8\n@Media:\ttape, audio\n*Ann:\t&+c <café@s> [!] (.)\n\tn(o)ir &=laughs . \x151000_3000\x15\n%mor:\tn|x\n",
    "x.trs": '<?xml version="1.0"?><Trans audio_filename="tape"><Speaker id="s" name="Ann"/>'
    '<Turn speaker="t s" startTime="0" endTime="3"><Sync time="1"/><Who nb="2"/>café'
    '<Event desc="cough"/>noir</Turn></Trans>',
    "tape.exb": '<?xml version="1.0"?><basic-transcription><speaker id="s"><abbreviation>Ann</abbreviation>'
    '</speaker><tli id="a" time="1"/><tli id="x"/><tli id="b"/><tli id="y"/><tli id="c" time="3"/>'
    '<tier id="v" type="t" speaker="s"><event start="a" end="x">ca</event>'
    '<event start="x" end="b">fé </event><event start="b" end="c">noir </event></tier>'
    '<tier id="en" type="a"><event start="a" end="c">coffee</event></tier></basic-transcription>',
    "tape.flextext": '<document version="2"><interlinear-text><phrases><phrase speaker="Ann" '
    'begin-time-offset="1000" end-time-offset="3000"><words><word><item type="txt">café</item>'
    '<item type="gls">coffee</item></word><word><item type="txt">noir</item></word></words></phrase>'
    "</phrases></interlinear-text></document>",
    "ohms/tape.xml": '<ROOT xmlns="urn:ohms"><record><vtt_transcript>WEBVTT\n\n00:01.000 --> 00:03.000\n'
    "&lt;v Ann>café&lt;c.1>1&lt;/c>&lt;br>noir</vtt_transcript></record></ROOT>",
    "highlights/tape.srt": "1\n00:00:01,000 --> 00:00:02,000\n<u>café</u> noir\n\n"
    "2\n00:00:02,000 --> 00:00:03,000\ncafé <u>noir</u>\n",
    "zoom/tape.transcript.vtt": "WEBVTT\n\n00:01.000 --> 00:02.000\nAnn: café (laughs)\n\n"
    "00:02.000 --> 00:03.000\nAnn: *sighs* ♪ noir (..)\n",
}  # fmt: skip
