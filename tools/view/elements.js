export const COLOURS = ["#2563eb", "#ea580c", "#16a34a", "#9333ea", "#0891b2", "#ca8a04", "#db2777", "#57534e"];

// A string among the children becomes text, never markup.
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

// JSON has null in place of NaN and the infinities.
export function brief(number) {
  if (number === null) return "not finite";
  return String(Number.isInteger(number) ? number : Number(number.toPrecision(Math.abs(number) < 1e4 ? 5 : 13)));
}
