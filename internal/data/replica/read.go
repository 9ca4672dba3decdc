package replica

import (
	"context"

	"github.com/regent/regent/internal/data/documents"
)

// Get reads a document on any member. On the active in quorum mode the read is linearizable.
// Other members answer from a copy that may lag.
func (s *Service) Get(ctx context.Context, key string) (documents.Document, error) {
	if err := documents.CheckKey(key); err != nil {
		return documents.Document{}, err
	}
	if err := s.prepareRead(ctx); err != nil {
		return documents.Document{}, err
	}
	return s.store.Get(key)
}

// List describes every document, sorted by key. It is as current as Get.
func (s *Service) List(ctx context.Context) ([]documents.Info, error) {
	if err := s.prepareRead(ctx); err != nil {
		return nil, err
	}
	return s.store.List(), nil
}

func (s *Service) prepareRead(ctx context.Context) (err error) {
	s.mu.Lock()
	active, group := s.view.Active == s.cfg.Self, s.group
	s.mu.Unlock()
	if active && group != nil {
		_, err = s.becomeCurrent(ctx, group)
	}
	return err
}
