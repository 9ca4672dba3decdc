package config

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
)

// findings returns what regent check says of a command, in each place that takes one.
func (b box) findings(command string) (faults, warnings string) {
	b.Helper()
	for key, file := range map[string]string{
		"hooks.on_standby":  "hooks: {on_standby: %}",
		"takeover.fence":    "takeover: {fence: %}",
		"checks[0].command": "checks: [{name: k, command: %}]",
	} {
		file = pair + "required: [lo]\n" + strings.Replace(file, "%", strings.ReplaceAll(command, "DIR", b.dir), 1)
		r, c := readSettings(b.write("r.yaml", file), Overrides{})
		r.strict = true
		r.inspect(c)
		f, w := strings.ReplaceAll(b.lines(r.faults), key, ""), strings.ReplaceAll(b.lines(r.warnings), key, "")
		if faults+warnings != "" && (f != faults || w != warnings) {
			b.Errorf("%s is judged differently under %s: %s%s", command, key, f, w)
		}
		faults, warnings = f, w
		if agent := b.load("r.yaml", file); faults != "" && agent.Warnings == nil {
			b.Errorf("the agent is not warned of %s", command)
		}
	}
	return faults, warnings
}

func shellString(t *testing.T, text string) string {
	t.Helper()
	quoted, err := json.Marshal(text)
	must(t, err)
	return string(quoted)
}

func (b box) script(name, content string) {
	b.Helper()
	must(b, os.Chmod(b.write(name, content), 0o755))
}

func TestCommandThatCannotWorkFailsTheCheckButStartsTheAgent(t *testing.T) {
	b := newBox(t)
	for command, want := range map[string]string{
		`"echo\u00a0up"`:                 "no-break or other special space (U+00A0)",
		`"true && ec\u200bho up"`:        "an invisible character (U+200B)",
		`["/bin/echo\u00a0up"]`:          "U+00A0",
		`"“/bin/echo” up"`:               "a typographic quote",
		`"echo a\u00a0b"`:                "if the character is meant, quote it",
		`[timeout, "5", "echo\u00a0up"]`: "U+00A0",
		`[sh, -ec, "echo\u00a0up"]`:      "U+00A0",
		`"echo 'up"`:                     "the shell cannot read the command",
		`"if true; then echo"`:           "the shell cannot read the command",
		`[sh, -c, "echo ("]`:             "the shell cannot read the command",
		`"if true;\u00a0then echo; fi"`:  "U+00A0",
	} {
		if faults, _ := b.findings(command); !strings.Contains(faults, want) {
			t.Errorf("%s draws %q, want %q", command, faults, want)
		}
	}
}

func TestDoubtfulCommandDrawsAWarning(t *testing.T) {
	b := newBox(t)
	b.write("plain", "#!/bin/sh\n")
	for name, content := range map[string]string{
		"crlf": "#!/bin/sh\r\ntrue\r\n", "bom": "\uFEFF#!/bin/sh\n", "bare": "true\n", "lost": "#!/bin/absent\n",
		"env": "#!/usr/bin/env absent-python\n", "broken": "#!/bin/sh\nif true\n",
		"pasted": "#!/bin/sh\ntrue\nip\u00a0route\n", "mixed": "#!/bin/sh\ntrue\r\n",
	} {
		b.script(name, content)
	}
	for command, want := range map[string]string{
		`"echo 'show\u00a0version'"`:        "U+00A0",
		`"ls –l"`:                           "a typographic dash",
		`"echo “a b”"`:                      "a typographic quote",
		`[ls, "—all"]`:                      "a typographic dash",
		`[echo, "“a b”"]`:                   "a typographic quote",
		`[echo, "a\ufeff"]`:                 "U+FEFF",
		`"true | absent-program x"`:         `no executable "absent-program"`,
		`"X=1 exec '/opt/absent' $X"`:       `no executable "/opt/absent"`,
		`"echo $(absent-program)"`:          `no executable "absent-program"`,
		`"DIR/plain up"`:                    "is not executable",
		`[DIR/plain]`:                       "is not executable",
		`[./hook]`:                          "working directory",
		`"DIR/crlf"`:                        "Windows line endings",
		`[DIR/bom]`:                         "byte-order mark",
		`[DIR/bare]`:                        "has no #! line",
		`[DIR/lost]`:                        `the interpreter "/bin/absent"`,
		`[DIR/env]`:                         `the interpreter "absent-python"`,
		`[DIR/pasted]`:                      "(U+00A0) outside quotes, from line 3 on",
		`"sh DIR/pasted"`:                   "from line 3 on",
		`[DIR/mixed]`:                       "Windows line endings",
		`[sh, /opt/absent]`:                 `no script "/opt/absent"`,
		`"timeout 5 nice -n 5 /opt/absent"`: `no executable "/opt/absent"`,
		`[env, A=1, /opt/absent]`:           `no executable "/opt/absent"`,
		`"ls \\ \n-l"`:                      `no executable "-l"`,
		`[ls, "&&", ls]`:                    "no shell reads a list",
		`[dash, -c, "[[ -f /x ]]"]`:         `does not know bash's "[["`,
		`[dash, -c, "source /etc/profile"]`: `does not know bash's "source"`,
		`[DIR/broken]`:                      "has a syntax error",
	} {
		if faults, warnings := b.findings(command); faults != "" || !strings.Contains(warnings, want) {
			t.Errorf("%s draws %q and %q, want a warning of %q", command, faults, warnings, want)
		}
	}
}

func TestSpecialSpaceAfterAColonIsNamed(t *testing.T) {
	b := newBox(t)
	r, _ := readSettings(b.write("r.yaml", pair+"hooks:\n  on_active:\u00a0/bin/true\n"), Overrides{})
	if faults := b.lines(r.faults); !strings.Contains(faults, "no-break") {
		t.Errorf("the faults are %q", faults)
	}
}

func TestPastedCharacterInAURLDrawsAWarning(t *testing.T) {
	b := newBox(t)
	c := b.load("r.yaml", pair+`checks: [{name: k, http: "http://127.0.0.1/he\u200balth"}]`)
	if warnings := b.lines(c.Warnings); !strings.Contains(warnings, "U+200B") {
		t.Errorf("the warnings are %q", warnings)
	}
}

func TestSoundCommandDrawsNothingAndIsNotRun(t *testing.T) {
	b := newBox(t)
	b.script("bare", "true\n")
	b.script("good", "#!/usr/bin/env sh\n# it’s fine\ntouch "+b.dir+"/ran 'a – b'\n")
	commands := []string{`[DIR/good, "it’s up – café"]`, `[bash, -c, "[[ -f /x ]] && source /x"]`, `[sh, DIR/good]`}
	for _, text := range []string{
		"DIR/good; DIR/bare; echo $(DIR/good) >DIR/ran",
		"f() { exit 0; }; [ -n \"$X\" ] && f || : # it’s fine",
		`echo "it’s up – café" 'a “b”'`,
		"test -x /opt/absent && /opt/absent",
		"command -v absent && absent",
		"PATH=/opt/bin; absent", "cd /opt && ./absent", `"$HOME/absent"`,
		"cat <<END\nabsent – text\nEND", "env A=1 true; nice -n 5 true",
		"timeout -s KILL 5 true; env -i true; env PATH=/opt/bin absent; timeout $T true; exec >/dev/null",
		"test -f /opt/absent && sh /opt/absent",
	} {
		commands = append(commands, shellString(t, text))
	}
	for _, command := range commands {
		if faults, warnings := b.findings(command); faults+warnings != "" {
			t.Errorf("%s draws %s%s", command, faults, warnings)
		}
	}
	if _, err := os.Stat(b.dir + "/ran"); err == nil {
		t.Error("a command was run")
	}
}
