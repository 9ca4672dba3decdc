//go:build compat

package compat

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

const journalSocket = "/run/systemd/journal/socket"

// journalInUse gives the sandbox's one journal socket to one tour at a time.
var journalInUse sync.Mutex

// recordJournal stands in for journald until the test ends. The result returns the entries so far.
func recordJournal(t *testing.T) (entries func() []string) {
	t.Helper()
	journalInUse.Lock()
	t.Cleanup(journalInUse.Unlock)
	lab.Must(t, os.MkdirAll(filepath.Dir(journalSocket), 0o700))
	conn, err := net.ListenPacket("unixgram", journalSocket)
	lab.Must(t, err)
	t.Cleanup(func() {
		lab.Must(t, conn.Close())
		lab.Must(t, os.Remove(journalSocket))
	})
	var mu sync.Mutex
	var received []string
	go func() {
		buffer := make([]byte, 1<<16)
		for {
			n, _, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			mu.Lock()
			received = append(received, string(buffer[:n]))
			mu.Unlock()
		}
	}()
	return func() []string {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(received)
	}
}

// addJournalEntry notes the fields of an entry, if it is of one of the events.
func (f facts) addJournalEntry(events []string, entry string) {
	lines := strings.Split(entry, "\n")
	for _, event := range events {
		if !slices.Contains(lines, "REGENT_EVENT="+event) {
			continue
		}
		for _, line := range lines {
			if name, _, ok := strings.Cut(line, "="); ok {
				f.add("the journal has %s for the event %s", name, event)
			}
		}
	}
}
