// Has a recogniser check the hits on the screen, from the top. Each card changes where it stands.
import { byId } from "./card.js";
import { shownHits, updateHits } from "./hits.js";
import { json, Latest } from "./server.js";
import { listing, state } from "./store.js";

const FIRST_BATCH = 4; // one window of sound, so that the best hits are soon checked
const BATCH = 10;
const FEWEST_RESCORED = 60; // a hit that falls below the list must still get its new score
const checks = new Latest();

/** @param {string} text */
const tell = (text) => (byId("checking").textContent = byId("checking").title = text);

export async function checkHits() {
  const signal = AbortSignal.any([checks.renew(), state.screen.signal]);
  const [whisper_model, rescoring, language] = [state.whisperModel, listing(), state.address.get("language")];
  if (!rescoring.has("verify")) return tell("");
  const waiting = shownHits().filter((hit) => !hit.is_checked);
  const problems = [];
  rescoring.set("top_k", `${Math.max(FEWEST_RESCORED, 3 * shownHits().length)}`);
  for (let done = 0; done < waiting.length; ) {
    tell(`Checking: ${done} of ${waiting.length}`);
    const batch = waiting.slice(done, (done += done ? BATCH : FIRST_BATCH));
    const hits = batch.map(({ recording_id, channel, start_s, end_s }) => ({ recording_id, channel, start_s, end_s }));
    try {
      problems.push(...(await json("/page/check", {}, { whisper_model, hits, language }, signal)));
      updateHits((await json("/page/hits", rescoring, undefined, signal)).hits);
    } catch (error) {
      return signal.aborted || tell(`Checking stopped: ${/** @type {Error} */ (error).message}`);
    }
  }
  tell(problems.length ? `Checked, but for ${problems[0]}` : shownHits().length ? "Checked." : "");
}
