import fc from "fast-check";
import { all, command, param, sh } from "headrace";
import { expect, test } from "vitest";
import { Project } from "./support/project.ts";

const HOSTILE = [
  "",
  " two  words ",
  "*",
  "-n",
  'it\'s "quoted"',
  "$(touch pwned) `touch pwned` $HOME ${x}",
  "a;b|c&d>e #f",
  "\\ \\n \\",
  "line\nEOF\nHEADRACE_HEREDOC_END\n'; exit 3",
  "é😀!!{a,b}~",
];

/** Each prints its value between angle brackets. */
const PLACES = {
  bare: (x) => sh`printf '<%s>' ${x}`,
  "joined to text": (x) => sh`printf %s \<${x}\>`,
  "double quotes": (x) => sh`printf %s "<${x}>"`,
  "single quotes": (x) => sh`printf %s '<${x}>'`,
  "ANSI quotes": (x) => sh`printf %s $'\x3c${x}\x3e'`,
  "a substitution in quotes": (x) => sh`printf %s "$(printf '<%s>' ${x})"`,
  "quotes in a substitution in quotes": (x) => sh`printf %s "$(printf %s '<${x}>')"`,
  backticks: (x) => sh`v=\`printf %s '<${x}>'\`; printf %s "$v"`,
  "a default value": (x) => sh`printf %s "<\${unset:-${x}}>"`,
  "after a comment with a quote": (x) => sh`# don't ${x}
    printf '<%s>' ${x}`,
  "after an escaped quote": (x) => sh`: \' "\""; printf '<%s>' ${x}`,
  "after a case in a substitution": (x) => sh`printf %s "$(case a in a) printf '<%s>' ${x};; esac)"`,
  "after arithmetic": (x) => sh`: $(( (1 << 2) + ${3} )); printf '<%s>' ${x}`,
  "a here-string": (x) => sh`printf %s "$(cat <<< '<'${x}'>')"`,
  "a here-document": (x) => sh`cat > f <<EOF
<${x}>
EOF
printf %s "$(< f)"`,
  "a quoted here-document": (x) => sh`cat > f <<-'EOF'
	it's $HOME \n
	<${x}>
	EOF
test "$(head -1 f)" = 'it'\''s $HOME \n'; printf %s "$(tail -n +2 f)"`,
  "a nested template": (x) => sh`printf %s ${sh`"<${sh`${x}`}>"`}`,
};

const output = async (run) => (await new Project().run({ it: command("it", { run }) })).values.it.text();

test.each(Object.entries(PLACES))("a value stays data in %s", async (_, place) => {
  const symbols = fc.string({ unit: fc.constantFrom(..."'\"\\$`(){}\n\t *;#a") });
  const values = [...HOSTILE, ...fc.sample(symbols, { seed: 1, numRuns: 20 })];
  const script = sh`${values.map(
    (value) => sh`${place(value)}
`,
  )}`;
  expect(await output(script)).toBe(values.map((value) => `<${value}>`).join(""));
});

test("a list gives words when bare, and one text in quotes", async () => {
  const list = param("words", ["a b", "c"]);
  expect(await output(sh`printf '<%s>' ${list} "${list}" ${[]} ${all([])} ${[1, [2.5]]}`)).toBe(
    "<a b><c><a b c><1><2.5>",
  );
});

test("text is raw, except for a backslash before ${ or a backtick", async () => {
  expect(await output(sh`v=1; printf '%s ' '\n\d\\' "\${v}" '\`' "$${5}" $${6}`)).toBe("\\n\\d\\\\ 1 ` $5 $6 ");
});

test.each([
  (x) => sh`echo $(( ${x} + 1 ))`,
  (x) => sh`(( ${x} ))`,
  (x) => sh`s=abc; : \${s:${x}:1}`,
  (x) => sh`[[ "${x}" -gt 1 ]]`,
  (x) => sh`[[ 1 -lt ${x} ]]`,
])("arithmetic, which bash would evaluate, takes only whole numbers: %#", async (place) => {
  await expect(output(place("a[$(touch pwned)]"))).rejects.toThrow("where only a whole number is data");
  await expect(output(place(2))).resolves.toMatch(/^(3\n)?$/);
});

test.each([sh`false | true`, sh`echo "$unset_variable"`, sh`false; true`])("bash is strict: %#", async (run) => {
  await expect(output(run)).rejects.toThrow("it exited with status 1");
});

test("a list in an assignment is one value, and never a command", async () => {
  expect(
    await output(sh`v=${["a", "echo", "b"]}; export w=-${[1, 2]}; a=(${["x y", "z"]}); echo "$v|$w|\${#a[@]}"`),
  ).toBe("a echo b|-1 2|2\n");
});

test("numbers work in a range, and a leading zero is not octal", async () => {
  expect(await output(sh`echo {1..${3}} {${"08"}..10} $(( ${"010"} + 1 ))`)).toBe("1 2 3 08 09 10 11\n");
});

test("a here-document whose end is indented is refused, not left to swallow the script", async () => {
  const run = sh`
    cat <<END
    text
    END
    echo after`;
  await expect(output(run)).rejects.toThrow("its here-document never ends");
});
