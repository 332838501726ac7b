export const COLOURS = ["#2563eb", "#ea580c", "#16a34a", "#9333ea", "#0891b2", "#ca8a04", "#db2777", "#57534e"];

// A string among the children becomes text, never markup.
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

export function makeTable(head, rows) {
  const row = (cells, tag) => make("tr", "", ...cells.map((cell) => make(tag, "", cell)));
  return make("table", "", row(head, "th"), ...rows.map((cells) => row(cells, "td")));
}

// Text that is replaced loses its selection, so it is left alone if it is the same.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// JSON has null in place of NaN and the infinities. Undefined is no value at all.
export function brief(number) {
  if (number === undefined) return "–";
  if (number === null) return "not finite";
  return String(Number.isInteger(number) ? number : Number(number.toPrecision(Math.abs(number) < 1e4 ? 5 : 13)));
}

// The index of the last of these rising numbers that is no greater than `value`, or -1.
export function lastUpTo(numbers, value) {
  let low = -1;
  let high = numbers.length;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (numbers[middle] <= value) low = middle;
    else high = middle;
  }
  return low;
}
