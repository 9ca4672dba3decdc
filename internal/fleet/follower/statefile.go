package follower

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/regent/regent/internal/fleet/protocol"
	"github.com/regent/regent/internal/sys/statefile"
	"github.com/regent/regent/internal/sys/wake"
)

const (
	fileName   = "follower.json"
	fileFormat = 1
	// saveRetry is the pause after a write has failed.
	saveRetry = 5 * time.Second
)

// saved is what a node remembers across a restart, beside the documents.
type saved struct {
	Cluster     string `json:"cluster"`
	Incarnation uint64 `json:"generation"`
	Following
}

// load reads the state and begins the next incarnation. A disk that takes no
// writes does not stop the node: supervisors tell it which incarnation to use.
func (f *Follower) load() error {
	f.file = statefile.File[saved]{Path: filepath.Join(f.cfg.StateDir, fileName), Format: fileFormat}
	state, aside, err := f.file.Load(func(s saved) bool { return s.Active == "" || protocol.ValidName(s.Active) })
	if err != nil {
		return fmt.Errorf("cannot read this node's state: %w", err)
	}
	if aside != "" {
		f.note(problemDamage, fmt.Sprintf("This node's state was damaged and is kept as %s; it takes the supervisors' word for the epoch.", aside))
	}
	f.machine.incarnation = state.Incarnation + 1
	if state.Cluster == f.cfg.Cluster {
		f.machine.following = state.Following
	}
	if !f.save() {
		f.unsaved.Raise()
	}
	return nil
}

func (f *Follower) keepSaved(ctx context.Context) {
	for f.unsaved.Wait(ctx) {
		if !f.save() {
			f.unsaved.Raise()
			wake.Pause(ctx, saveRetry)
		}
	}
	f.save()
}

func (f *Follower) save() bool {
	f.mu.Lock()
	state := saved{f.cfg.Cluster, f.machine.incarnation, f.machine.following}
	f.mu.Unlock()
	if err := f.file.Save(state); err != nil {
		f.note(problemSaving, fmt.Sprintf("Cannot save this node's state: %v.", err))
		return false
	}
	f.note(problemSaving, "")
	return true
}
