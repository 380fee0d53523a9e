// How the ranks, and the starts at each, compare.

import { get } from "./api.js";
import { chart } from "./chart.js";
import { card, fill, h, menu, number, table, words } from "./dom.js";
import { heatmap } from "./heatmap.js";

const ERRORS = ["relative_error", "holdout_error"];
const AGREEMENT = ["cophenetic", "dispersion", "silhouette"];
const COLUMNS = [...ERRORS, "holdout_standard_error", ...AGREEMENT, "stable_parts"];

export async function survey(job) {
  const { ranks, suggested_rank } = await get(job.links.survey);
  const curves = (label, measures) => {
    const series = measures.map((name) => ({ name: words(name), points: ranks.map((at) => [at.rank, at[name]]) }));
    return h("div", h("h3", label), chart(label.toLowerCase().split(" ")[0], { label, xName: "rank", series, whole: true }).element);
  };
  const columns = COLUMNS.filter((name) => ranks.some((at) => at[name] != null));
  const row = (at) => [
    at.rank === suggested_rank ? h("strong", `${at.rank}, served`) : at.rank,
    ...columns.map((name) => number(at[name])),
    `${at.restarts.near_best} of ${at.restarts.count}`,
  ];

  const map = h("div", { id: "consensus" });
  const choice = menu("Rank of the consensus map", Object.fromEntries(ranks.map(({ rank }) => [rank, `rank ${rank}`])), showMap);
  function showMap() {
    const { consensus } = ranks.find(({ rank }) => String(rank) === choice.value);
    fill(map, heatmap({
      rows: consensus.length, cols: consensus.length, square: true, name: "consensus", label: "The consensus of the columns",
      value: (i, j) => consensus[i][j] / 100,
      explain: (i, j) => `together in ${consensus[i][j]}% of the starts`,
    }));
  }
  choice.value = suggested_rank;
  showMap();

  const several = ranks.length > 1;
  return card(several ? `Survey: rank ${suggested_rank} is suggested` : "The starts",
    several && h("div.pair", { id: "curves" }, curves("Error", ERRORS), curves("Agreement between starts", AGREEMENT)),
    table(["rank", ...columns.map(words), "starts near the best"], ranks.map(row)),
    h("div.row", h("h3", "Consensus of the columns"), several && choice),
    map,
    h("p.soft", "Dark where the starts put two columns together. Sharp blocks mean stable clusters."));
}
