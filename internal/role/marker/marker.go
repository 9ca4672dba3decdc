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
	"slices"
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

// Note is all that an agent leaves for the next.
type Note struct {
	State State `json:"state"`
	// Resources are those that were started, with the settings of that time: the
	// next agent may read another configuration.
	Resources json.RawMessage `json:"resources,omitempty"`
}

type content struct {
	Format int    `json:"format"`
	Boot   string `json:"boot"`
	Note
}

var bootID = sync.OnceValue(func() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // Without it, a reboot costs a needless release.
	return strings.TrimSpace(string(id))
})

// Read returns the note that was last written to dir on this boot.
func Read(dir string) (Note, error) {
	path := filepath.Join(dir, fileName)
	raw, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Note{}, nil
	} else if err != nil {
		return Note{}, fmt.Errorf("reading whether the role was released: %w", err)
	}
	var c content
	_ = json.Unmarshal(raw, &c) // Only a power cut tears the file, and then it names no boot.
	switch {
	case c.Format > format:
		return Note{}, fmt.Errorf("%s has format %d, and this release reads up to %d; upgrade regent, or move the file away", path, c.Format, format)
	case c.Format != format || c.Boot != bootID():
		return Note{}, nil
	}
	return c.Note, nil
}

// Write replaces the note with a bare state. It waits for the disk.
func Write(dir string, s State) error { return write(dir, Note{State: s}) }

func write(dir string, n Note) error {
	path := filepath.Join(dir, fileName)
	if n.State == Released {
		if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	}
	raw, err := json.Marshal(content{format, bootID(), n})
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
	wanted Note
	stale  bool          // wanted has changed since its writing began
	idle   chan struct{} // closed when the writing ends; nil while there is none
}

// NewWriter returns a writer for a directory whose note is now current. It
// tells outcome how each write went.
func NewWriter(dir string, current Note, outcome func(error)) *Writer {
	return &Writer{dir: dir, wanted: current, outcome: outcome}
}

// Set never blocks.
func (w *Writer) Set(s State) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if s != w.wanted.State {
		w.wanted.State = s
		w.changed()
	}
}

// SetResources never blocks.
func (w *Writer) SetResources(started json.RawMessage) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Equal(started, w.wanted.Resources) {
		w.wanted.Resources = started
		w.changed()
	}
}

func (w *Writer) changed() {
	if w.stale = true; w.idle == nil {
		w.idle = make(chan struct{})
		go w.catchUp()
	}
}

func (w *Writer) catchUp() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.stale {
		note := w.wanted
		w.stale = false
		w.mu.Unlock()
		w.outcome(write(w.dir, note))
		w.mu.Lock()
	}
	close(w.idle)
	w.idle = nil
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
