package fleet

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/regent/regent/internal/sys/statefile"
	"github.com/regent/regent/internal/sys/wake"
)

const (
	fileName   = "nodes.json"
	fileFormat = 1
	// savePause spaces the writes, so that a whole fleet registers with only a few.
	savePause = time.Second
)

// load fills the table from the file.
func (s *Server) load() error {
	s.file = statefile.File[[]record]{Path: filepath.Join(s.cfg.StateDir, fileName), Format: fileFormat}
	records, aside, err := s.file.Load(validRecords)
	if err != nil {
		return fmt.Errorf("cannot read the known managed nodes: %w", err)
	}
	if aside != "" {
		s.damage = fmt.Sprintf("The list of managed nodes was damaged and is kept as %s; the nodes and the other supervisors fill it again.", aside)
		s.log.Error(s.damage)
	}
	s.saved = records
	s.table.merge(time.Now(), registry{Records: records})
	s.reach.Store(&reach{s.table.known, s.table.missing()})
	return nil
}

// keepSaved writes the registry when names come or go, and at the end.
func (s *Server) keepSaved(ctx context.Context) {
	for s.unsaved.Wait(ctx) {
		if s.save() != nil {
			s.unsaved.Raise()
		}
		wake.Pause(ctx, savePause)
	}
	_ = s.save() // It has logged the failure.
}

func (s *Server) save() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	records := s.table.registry(View{}).Records
	s.mu.Unlock()
	if slices.Equal(records, s.saved) {
		return nil
	}
	if err := s.file.Save(records); err != nil {
		problem := fmt.Sprintf("Cannot save the list of managed nodes: %v.", err)
		if s.saveProblem.Swap(&problem) == nil {
			s.log.Error(problem)
		}
		return err
	}
	s.saved = records
	s.saveProblem.Store(nil)
	return nil
}
