OPENING_STATE = "opening-state.json.zst"
