package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/lab"
)

const (
	reachHTTP    = "127.0.0.1:7578"
	reachMetrics = "http: {listen: '" + reachHTTP + "'}"

	// reachSettle is regent's own election.settle, which covers the skew with which two supervisors
	// regain what both had lost. reachCalm outlasts it.
	reachSettle = "election: {settle: 2s}"
	reachCalm   = 2500 * time.Millisecond
)

// buildReach is [lab.Build] with the tests' timers under the given settings.
func buildReach(t *testing.T, options lab.Options, settings ...string) *lab.Lab {
	t.Helper()
	options.Settings = append([]string{lab.TestTimers}, settings...)
	return lab.Build(t, options)
}

// startReach adds settings, starts every agent, and returns the roles once they are settled.
func startReach(t *testing.T, l *lab.Lab, settings ...string) (active, standby *lab.Box) {
	t.Helper()
	lab.Must(t, l.Configure(settings...))
	lab.Must(t, l.Start())
	return settledRoles(t, l)
}

func settledRoles(t *testing.T, l *lab.Lab) (active, standby *lab.Box) {
	t.Helper()
	active, err := l.WaitSettled()
	lab.Must(t, err)
	return active, l.Other(active)
}

func statusNow(t *testing.T, box *lab.Box) client.Status {
	t.Helper()
	status, err := box.Status()
	lab.Must(t, err)
	return status
}

func awaitStatusOf(t *testing.T, box *lab.Box, what string, condition func(client.Status) bool) client.Status {
	t.Helper()
	status, err := box.WaitStatus(what, condition)
	lab.Must(t, err)
	return status
}

// awaitEntryOf waits until what the viewer says of a supervisor meets the condition.
func awaitEntryOf(t *testing.T, viewer, subject *lab.Box, what string, condition func(client.Supervisor) bool) {
	t.Helper()
	awaitStatusOf(t, viewer, subject.Name+" "+what, func(s client.Status) bool {
		entry, found := s.Supervisor(subject.Name)
		return found && condition(entry)
	})
}

// awaitProblemNaming waits until one of the box's problems has all the words.
func awaitProblemNaming(t *testing.T, box *lab.Box, words ...string) {
	t.Helper()
	awaitStatusOf(t, box, fmt.Sprintf("a problem with %q", words), func(s client.Status) bool {
		return slices.ContainsFunc(s.Problems, func(problem string) bool { return namesAll(problem, words) })
	})
}

func awaitNoProblems(t *testing.T, boxes ...*lab.Box) {
	t.Helper()
	for _, box := range boxes {
		awaitStatusOf(t, box, "no problems", func(s client.Status) bool { return len(s.Problems) == 0 })
	}
}

func namesAll(text string, words []string) bool {
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
}

func wantNamed(t *testing.T, what, text string, words ...string) {
	t.Helper()
	if !namesAll(text, words) {
		t.Errorf("%s should have %q:\n%s", what, words, text)
	}
}

// printedBy runs a command that must succeed, and returns its output.
func printedBy(t *testing.T, box *lab.Box, args ...string) string {
	t.Helper()
	result := box.CLI(args...)
	lab.Must(t, result.Err())
	t.Logf("%s$ regent %s\n%.2000s", box, strings.Join(args, " "), result.Stdout)
	return result.Stdout
}

// wantRefusalNaming checks that a command ended with status 1 and said the words.
func wantRefusalNaming(t *testing.T, result lab.Result, words ...string) {
	t.Helper()
	if result.Exit != 1 || !namesAll(result.Stderr, words) {
		t.Fatalf("regent %s: want exit status 1 and %q, got %d:\n%s%s", strings.Join(result.Args, " "), words, result.Exit, result.Stdout, result.Stderr)
	}
	t.Log(result.Stderr)
}

// awaitAppointment waits for the election that gave the box the role, checks what decided it, and
// returns its reason.
func awaitAppointment(t *testing.T, l *lab.Lab, box *lab.Box, criterion string) string {
	t.Helper()
	lab.Must(t, l.WaitActive(box))
	history, err := box.API().History(t.Context())
	lab.Must(t, err)
	if len(history) == 0 {
		t.Fatalf("%s is active and has no history", box)
	}
	last := history[len(history)-1]
	if last.To != box.Name || last.Criterion != criterion {
		t.Fatalf("want %s appointed on %q, got %+v", box, criterion, last)
	}
	return last.Reason
}

// pinAddresses returns a condition that holds until a virtual address is added or removed anywhere.
func pinAddresses(t *testing.T, l *lab.Lab) func() bool {
	t.Helper()
	before, err := l.Watcher.Record()
	lab.Must(t, err)
	return func() bool {
		now, err := l.Watcher.Record()
		lab.Must(t, err)
		return len(now.Moves) == len(before.Moves)
	}
}

// scrapeReach returns the metrics of a box that has reachMetrics set.
func scrapeReach(t *testing.T, box *lab.Box) string {
	t.Helper()
	dial := func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		err = box.Do(func() (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, network, address)
			return err
		})
		return conn, err
	}
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+reachHTTP+"/metrics", nil)
	lab.Must(t, err)
	scraper := http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}, Timeout: lab.Patience}
	response, err := scraper.Do(request)
	lab.Must(t, err)
	body, err := io.ReadAll(response.Body)
	lab.Must(t, err)
	lab.Must(t, response.Body.Close())
	return string(body)
}

// awaitSeries waits until one line of the box's metrics has all the words. The line's end is "\n".
func awaitSeries(t *testing.T, box *lab.Box, words ...string) {
	t.Helper()
	lab.Eventually(t, fmt.Sprintf("a series with %q on %s", words, box), func() bool {
		lines := slices.Collect(strings.Lines(scrapeReach(t, box)))
		return slices.ContainsFunc(lines, func(line string) bool { return namesAll(line, words) })
	})
}

// listenOnBox opens a TCP port on the box's network until the test ends.
func listenOnBox(t *testing.T, box *lab.Box, address string) (listener net.Listener) {
	t.Helper()
	lab.Must(t, box.Do(func() (err error) {
		listener, err = new(net.ListenConfig).Listen(t.Context(), "tcp", address)
		return err
	}))
	t.Cleanup(func() { _ = listener.Close() }) // The test may have closed it.
	return listener
}

// serveOnBox serves HTTP on the box's network until the listener is closed.
func serveOnBox(t *testing.T, box *lab.Box, address string, handler http.HandlerFunc) net.Listener {
	t.Helper()
	listener, server := listenOnBox(t, box, address), http.Server{Handler: handler, ReadHeaderTimeout: lab.Patience}
	go func() { _ = server.Serve(listener) }() // It always ends with an error.
	return listener
}

// plantFile writes a file where the box's hooks and checks run.
func plantFile(t *testing.T, box *lab.Box, name, content string) {
	t.Helper()
	lab.Must(t, os.WriteFile(filepath.Join(box.Dir, name), []byte(content), 0o600))
}

func uprootFile(t *testing.T, box *lab.Box, name string) {
	t.Helper()
	lab.Must(t, os.Remove(filepath.Join(box.Dir, name)))
}

// plantedFile returns the content of such a file, or "" if there is none.
func plantedFile(t *testing.T, box *lab.Box, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(box.Dir, name))
	if !os.IsNotExist(err) {
		lab.Must(t, err)
	}
	return string(content)
}
