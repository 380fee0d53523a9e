// Recognises mutations, spectral bands and dates in the labels of an axis. Each function returns
// null if the labels are not of its kind.

export const SUBSTITUTIONS = ["C>A", "C>G", "C>T", "T>A", "T>C", "T>G"];

/**
 * Parses a mutation written as A[C>T]G, as C>T with its context ACG before or after, or as ACGT,
 * which is the context and then the new base.
 */
function mutation(label) {
  const letters = label.toUpperCase();
  const bracketed = letters.match(/^([ACGT])[[(]([CT])>([ACGT])[\])]([ACGT])$/);
  if (bracketed) return { substitution: `${bracketed[2]}>${bracketed[3]}`, context: bracketed[1] + bracketed[2] + bracketed[4] };
  const substitution = letters.match(/[CT]>[ACGT]/)?.[0];
  const context = letters.replace(substitution, " ").match(/[ACGT]{3}/)?.[0];
  if (substitution && context) return { substitution, context };
  const packed = letters.match(/^([ACGT]([CT])[ACGT])\W?([ACGT])$/);
  return packed && { substitution: `${packed[2]}>${packed[3]}`, context: packed[1] };
}

/**
 * The 96 kinds of single-base substitution, each with its `index`, in the order that they are
 * drawn.
 */
export function mutations(labels) {
  if (labels?.length !== 96) return null;
  const kinds = labels.map((label, index) => ({ ...mutation(label), index }));
  const key = ({ substitution, context }) => substitution + context;
  if (!kinds.every(({ substitution }) => SUBSTITUTIONS.includes(substitution)) || new Set(kinds.map(key)).size < 96) return null;
  return kinds.sort((a, b) => (key(a) < key(b) ? -1 : 1));
}

const isMonotone = (values) => [1, -1].some((sign) => values.every((value, at) => !at || sign * (value - values[at - 1]) > 0));

/**
 * Whether neighbouring values are alike, as they are along a spectrum but not along items that are
 * merely numbered.
 */
function isSmooth(values) {
  const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
  const squares = (term) => values.reduce((sum, value, at) => sum + term(value, at) ** 2, 0);
  return squares((value, at) => value - (values[at - 1] ?? value)) < 0.5 * squares((value) => value - mean);
}

/**
 * The x positions of a spectrum: the numbers in the labels, such as wavelengths, or without labels
 * 1, 2, 3 and so on.
 */
export function bands(labels, parts) {
  const places = labels?.map((label) => Number(label.match(/^\D*?(-?\d+\.?\d*(?:e[-+]?\d+)?)(?:\D*|\s*cm\W*1\W*)$/i)?.[1])) ?? parts[0].map((_, at) => at + 1);
  return places.length >= 20 && isMonotone(places) && 2 * parts.filter(isSmooth).length > parts.length ? places : null;
}

/**
 * Parses the labels as dates, in milliseconds since 1970. If the year is last, the month is taken
 * to come first, unless only day-first gives valid or ordered dates.
 */
export function times(labels) {
  const fields = labels?.map((label) => label.match(/^(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})(?:[ T](\d\d?):(\d\d))?/)?.slice(1).map((field) => Number(field ?? 0)));
  if (!fields?.every(Boolean) || fields.length < 3) return null;
  const read = (order) => fields.map((field) => {
    const [year, month, day] = order.map((at) => field[at]);
    return month <= 12 && day <= 31 ? Date.UTC(year < 70 ? 2000 + year : year, month - 1, day, field[3], field[4]) : NaN;
  });
  const readings = (fields[0][0] > 31 ? [[0, 1, 2]] : [[2, 0, 1], [2, 1, 0]]).map(read).filter((reading) => reading.every(Number.isFinite));
  return readings.find(isMonotone) ?? readings[0] ?? null;
}
