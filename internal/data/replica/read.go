package replica

import (
	"context"

	"github.com/regent/regent/internal/data/documents"
)

// Document is a document and where it was read.
type Document struct {
	documents.Document
	// FromActive is set, also beside documents.ErrNotFound, if the active answered. In quorum
	// mode the read was then linearizable. Other members answer from a copy that may lag.
	FromActive bool
}

// Get reads a document on any member.
func (s *Service) Get(ctx context.Context, key string) (Document, error) {
	if err := documents.CheckKey(key); err != nil {
		return Document{}, err
	}
	active, err := s.prepareRead(ctx)
	if err != nil {
		return Document{}, err
	}
	doc, err := s.store.Get(key)
	return Document{doc, active}, err
}

// List describes every document, sorted by key. It is as current as Get.
func (s *Service) List(ctx context.Context) ([]documents.Info, error) {
	if _, err := s.prepareRead(ctx); err != nil {
		return nil, err
	}
	return s.store.List(), nil
}

func (s *Service) prepareRead(ctx context.Context) (active bool, err error) {
	s.mu.Lock()
	active, group := s.view.Active == s.cfg.Self, s.group
	s.mu.Unlock()
	if active && group != nil {
		_, err = s.becomeCurrent(ctx, group)
	}
	return active, err
}
