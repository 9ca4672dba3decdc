package fence

import (
	"context"
	"encoding/json"
	"fmt"
	"html"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/regent/regent/internal/testing/lab"
)

// A bench is a device whose agent is a script. The script has its input in
// $input and its action in $action, and works in the bench's directory.
type bench struct {
	Device
	t   *testing.T
	dir string
}

// honest keeps the power in the file "off", and fails while there is a file "dead".
const honest = `test -e dead && { echo no answer; exit 1; }
case $action in off) touch off;; status) test ! -e off || exit 2;; esac`

func newBench(t *testing.T, script string) *bench {
	b := &bench{t: t, dir: t.TempDir()}
	b.Device = Device{Supervisor: "b", Agent: filepath.Join(b.dir, "agent"), Timeout: lab.Patience, Interval: 10 * time.Millisecond}
	b.write("agent", "#!/bin/sh\ncd \"${0%/*}\"; input=$(cat); action=${input##*action=}\n"+script+"\n")
	return b
}

func (b *bench) write(name, content string) string {
	path := filepath.Join(b.dir, name)
	lab.Must(b.t, os.WriteFile(path, []byte(content), 0o700))
	return path
}

func (b *bench) read(name string) string {
	content, _ := os.ReadFile(filepath.Join(b.dir, name))
	return string(content)
}

func TestParametersGoByStandardInputOnly(t *testing.T) {
	b := newBench(t, `echo "$input" >> inputs; { echo "$@"; env; } >> elsewhere; `+honest)
	b.Params, b.ParamsFile = map[string]string{"Ip": "192.0.2.9"}, b.write("secrets", "password=a b=$c#d\n")
	lab.Must(t, b.SwitchOff(t.Context()))
	const params = "Ip=192.0.2.9\nnodename=b\npassword=a b=$c#d\n"
	if got := b.read("inputs"); got != params+"action=off\n"+params+"action=status\n" {
		t.Errorf("the agent read %q", got)
	}
	if got := b.read("elsewhere"); strings.Contains(got, "c#d") || strings.Contains(got, "192.0.2.9") {
		t.Errorf("its arguments and environment are %q", got)
	}
}

func TestFenceCountsOnlyWhenConfirmed(t *testing.T) {
	for script, want := range map[string]string{
		"exit 0":                 "the power is still on",
		"exit 2":                 "exit status 2",
		"test $action = off":     "not confirmed off",
		"echo Success; sleep 60": "timed out",
	} {
		b := newBench(t, script)
		if want == "timed out" {
			b.Timeout = 100 * time.Millisecond
		}
		if err := b.SwitchOff(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", script, err, want)
		}
	}
}

func TestEchoedSecretsAreHidden(t *testing.T) {
	for _, script := range []string{
		`echo "$input" >&2`,
		`head -c 262130 /dev/zero | tr '\0' '\n'; echo "$input" | grep password`, // The limit falls inside the secret.
	} {
		b := newBench(t, script+"; exit 1")
		b.Params = map[string]string{"ip": "192.0.2.1", "snmp_priv_passwd": "xyz"}
		b.ParamsFile = b.write("secrets", "password=opensesame\nlanplus=1\nuser=opensesame2\n")
		_, err := b.Status(t.Context())
		if err == nil || strings.Contains(err.Error(), "open") || strings.Contains(err.Error(), "xyz") || strings.Contains(err.Error(), ")2") {
			t.Fatalf("%s gave %v", script, err)
		}
		if strings.HasPrefix(script, "echo") && !strings.Contains(err.Error(), "ip=192.0.2.1; lanplus=1; nodename=b; password=(hidden)") {
			t.Errorf("the rest is lost: %v", err)
		}
	}
}

func TestSecretIsHiddenHoweverItIsEscaped(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		secret := "X" + rapid.StringOf(rapid.RuneFrom([]rune(`ab1 '"\&<%+$.*(é€`))).Draw(t, "secret") + "Y"
		encoded, _ := json.Marshal(secret)
		for _, echo := range []string{
			secret, url.QueryEscape(secret), url.PathEscape(secret), html.EscapeString(secret), string(encoded),
			fmt.Sprintf("%+q", secret), strings.ReplaceAll(secret, "'", `'"'"'`),
		} {
			if got := hide("-P "+echo+" failed", []string{secret}); strings.ReplaceAll(got, `"`, "") != "-P (hidden) failed" {
				t.Fatalf("%q gave %q", echo, got)
			}
		}
	})
}

func TestComplaintIsShortAndSteady(t *testing.T) {
	const output = "x.py:5: DeprecationWarning\n2026-01-02 03:04:05,678 ERROR: Failed: no \x1bplug\n\n2026-01-02 03:04:05,679 ERROR: Please use '-h' for usage\n"
	if got := lastWords(output); got != `Failed: no \x1bplug` {
		t.Errorf("got %q", got)
	}
	if got := lastWords(strings.Repeat("é", 1000) + "!"); len([]rune(got)) != maxWords+3 || !strings.HasSuffix(got, "é!") {
		t.Errorf("got %q", got)
	}
}

func TestParamsFileAsPeopleWriteIt(t *testing.T) {
	b := newBench(t, "")
	for _, content := range []string{
		"password=p: w#=", "\uFEFF# BMC\r\n\r\n password = p: w#= \r\n", `password="p: w#="`, "---\npassword: 'p: w#='\n",
		"password\u00a0=\u00a0p: w#=\u200b",
	} {
		if got, err := ReadParams(b.write("f", content)); err != nil || len(got) != 1 || got[0].Name != "password" || got[0].Value != "p: w#=" {
			t.Errorf("%q gave %v, %v", content, got, err)
		}
	}
	for content, want := range map[string]string{
		"sesame":                    "f:1: the line is not NAME=VALUE",
		"# nothing":                 "f: the file holds no parameter",
		"a_b=sesame\na-b=sesame":    "f:2: duplicate parameter, first set on line 1",
		"password=sesame\xe9":       "f:1: the value is in an unknown encoding",
		"password=“sesame”":         "f:1: the value is in typographic quotes",
		"password=sesame\naction=x": "f:2: regent chooses the action",
	} {
		if _, err := ReadParams(b.write("f", content)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%q gave %v, want %q", content, err, want)
		}
	}
}

func (b *bench) watch(heard *atomic.Bool) *Devices {
	d := New(Config{Devices: []Device{b.Device}, Heard: func(string) bool { return heard.Load() }, Logger: slog.New(slog.DiscardHandler)})
	done := make(chan error)
	go func() { done <- d.Run(b.t.Context()) }()
	b.t.Cleanup(func() { lab.Must(b.t, <-done) })
	return d
}

// awaitProblem waits for a problem with that text, or with none given for no problem.
func awaitProblem(t *testing.T, d *Devices, text string) {
	t.Helper()
	lab.Eventually(t, "the problem "+text, func() bool {
		problems := d.Problems()
		return text == "" && problems == nil || text != "" && slices.ContainsFunc(problems, func(p string) bool { return strings.Contains(p, text) })
	})
}

func fenceNow(d *Devices, supervisor string) error {
	result := make(chan error)
	d.Fence(context.Background(), supervisor, "it is silent", func(err error) { result <- err })
	return <-result
}

func TestProblemsFollowTheDevice(t *testing.T) {
	b := newBench(t, honest)
	var heard atomic.Bool
	d := b.watch(&heard)
	dead := b.write("dead", "")
	awaitProblem(t, d, "gives no status, so b could not be fenced")
	if fenceNow(d, "b") == nil || fenceNow(d, "stranger") == nil {
		t.Fatal("a fence that cannot work has counted")
	}
	awaitProblem(t, d, "fencing b failed")
	lab.Must(t, os.Remove(dead))
	lab.Must(t, fenceNow(d, "b"))
	lab.Consistently(t, 100*time.Millisecond, "a silent box may be off", func() bool { return d.Problems() == nil })
	heard.Store(true)
	awaitProblem(t, d, "says that the power is off, but b is running")
	d.Reconfigure(nil)
	awaitProblem(t, d, "")
}

func TestFenceDoesNotWaitForAQuestionThatHangs(t *testing.T) {
	b := newBench(t, `if test $action = status && test ! -e off; then echo > asked; sleep 600; fi; `+honest)
	b.Timeout = time.Hour
	d := b.watch(new(atomic.Bool))
	lab.Eventually(t, "the question", func() bool { return b.read("asked") != "" })
	lab.Must(t, fenceNow(d, "b"))
	awaitProblem(t, d, "")
}
