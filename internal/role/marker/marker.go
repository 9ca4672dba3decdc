// Package marker keeps a note of whether the role's duties may be running, for
// an agent that starts after one that could not release them.
//
// The note means nothing after a reboot. So it names the boot, and is never
// synced: the page cache outlives any process.
package marker

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

const (
	fileName = "role.json"
	format   = 1
)

// State is how far the role has got.
type State string

// The states.
const (
	Released State = ""        // nothing is left to stop
	Taken    State = "taken"   // a release is due; on_active has not run to its end
	Started  State = "started" // a release is due; on_active has run
)

type content struct {
	Format int    `json:"format"`
	Boot   string `json:"boot"`
	State  State  `json:"state"`
}

var bootID = sync.OnceValue(func() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // Without it, a reboot costs a needless release.
	return strings.TrimSpace(string(id))
})

// Read returns the state that was last written to dir on this boot.
func Read(dir string) (State, error) {
	path := filepath.Join(dir, fileName)
	raw, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Released, nil
	} else if err != nil {
		return Released, fmt.Errorf("reading whether the role was released: %w", err)
	}
	var c content
	_ = json.Unmarshal(raw, &c) // Only a power cut tears the file, and then it names no boot.
	switch {
	case c.Format > format:
		return Released, fmt.Errorf("%s has format %d, and this release reads up to %d; upgrade regent, or move the file away", path, c.Format, format)
	case c.Format != format || c.Boot != bootID():
		return Released, nil
	}
	return c.State, nil
}

// Write replaces the state. It waits for the disk.
func Write(dir string, s State) error {
	path := filepath.Join(dir, fileName)
	if s == Released {
		if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	}
	raw, err := json.Marshal(content{format, bootID(), s})
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", append(raw, '\n'), 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// Writer writes the latest state in the background, so that nothing waits for
// a stalled disk.
type Writer struct {
	dir     string
	outcome func(error)

	mu     sync.Mutex
	wanted State
	idle   chan struct{} // closed when the writing ends; nil while there is none
}

// NewWriter returns a writer for a directory whose state is now current. It
// tells outcome how each write went.
func NewWriter(dir string, current State, outcome func(error)) *Writer {
	return &Writer{dir: dir, wanted: current, outcome: outcome}
}

// Set never blocks.
func (w *Writer) Set(s State) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if s != w.wanted && w.idle == nil {
		w.idle = make(chan struct{})
		go w.catchUp(s)
	}
	w.wanted = s
}

func (w *Writer) catchUp(s State) {
	for done := false; !done; {
		w.outcome(Write(w.dir, s))
		w.mu.Lock()
		if done, s = s == w.wanted, w.wanted; done {
			close(w.idle)
			w.idle = nil
		}
		w.mu.Unlock()
	}
}

// Flush waits until the state is written, or patience ends.
func (w *Writer) Flush(patience time.Duration) {
	w.mu.Lock()
	idle := w.idle
	w.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-time.After(patience):
		}
	}
}
