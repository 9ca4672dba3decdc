package replica

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/regent/regent/internal/data/documents"
)

// checkInterval is how soon tampering is noticed on an idle member. It is the only idle timer.
const checkInterval = 5 * time.Second

// Problems names what an operator should look at.
func (s *Service) Problems() []string {
	problems := append(s.store.Problems(), s.machine.problems()...)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.diskFault != nil {
		problems = append(problems, fmt.Sprintf("the documents file cannot be repaired: %v", s.diskFault))
	}
	for _, peer := range s.view.Peers {
		if problem := s.problemWith(peer); problem != "" {
			problems = append(problems, problem)
		}
	}
	for _, path := range s.setAside {
		problems = append(problems, fmt.Sprintf("writes that lost a merge are in %s; put back what you need, then remove that file", path))
	}
	return problems
}

// problemWith needs mu.
func (s *Service) problemWith(peer Peer) string {
	switch l := s.links[peer.Name]; {
	case !peer.InContact, peer.Summary.Format == 0, peer.Summary == s.Summary():
		return ""
	case !peer.syncs():
		return fmt.Sprintf("documents do not sync with %s: %v", peer.Name, formatError(peer.Summary.Format))
	case l.diverged && (l.failing() || l.fault == nil):
		return fmt.Sprintf("the documents here and on %s have diverged; they merge once both follow the same active", peer.Name)
	case l.failing():
		return fmt.Sprintf("documents do not sync with %s: %v", peer.Name, l.fault)
	case l.slow:
		return fmt.Sprintf("%s took over %s to confirm a write, and writes no longer wait for it; check its disk", peer.Name, copyWait)
	}
	return ""
}

// report is what OnChange is about.
type report struct {
	summary  documents.Summary
	quiet    bool // no write is under way or can start
	problems []string
}

// maintain stores what raft has committed, checks the store, logs new problems and calls OnChange.
func (s *Service) maintain(ctx context.Context) {
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	var last report
	for {
		stored := s.store.Changed()
		s.mu.Lock()
		changed, quiet := s.changed.Next(), !s.writing && !s.view.Writable
		s.mu.Unlock()
		s.machine.drain()
		now := report{s.Summary(), quiet, s.Problems()}
		for _, problem := range now.problems {
			if !slices.Contains(last.problems, problem) {
				s.log.Warn(fmt.Sprintf("The documents need attention: %s.", problem))
			}
		}
		if now.summary != last.summary || now.quiet != last.quiet || !slices.Equal(now.problems, last.problems) {
			s.cfg.OnChange()
		}
		last = now
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-stored:
		case <-ticker.C:
			s.check()
		}
	}
}

func (s *Service) check() {
	fault, files := s.store.Check(), documents.SetAsideFiles(s.cfg.StateDir)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.diskFault, s.setAside = fault, files
}
