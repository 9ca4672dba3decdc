package api

import (
	"context"
	"errors"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/data/documents"
)

// DocumentError gives an error of the document store its kind.
func DocumentError(err error) error {
	switch {
	case errors.Is(err, documents.ErrNotFound):
		return NotFound("%v", err)
	case errors.Is(err, documents.ErrBadKey):
		return BadRequest("%v", err)
	case errors.Is(err, documents.ErrLimit):
		return TooLarge("%v", err)
	}
	return err
}

// DocumentList is the answer of [Backend.List].
func DocumentList(infos []documents.Info) (list []client.Document) {
	for _, info := range infos {
		list = append(list, client.Document{Key: info.Key, Size: int64(info.Size), Version: client.Version(info.Version)})
	}
	return list
}

// WatchDocuments is [Backend.Watch] on a store.
func WatchDocuments(ctx context.Context, store *documents.Store, send func(client.DataChange) error) error {
	begin := func(v documents.Version) error {
		return send(client.DataChange{Kind: client.DataSync, Version: client.Version(v)})
	}
	return store.Watch(ctx, begin, func(e documents.Event) error {
		change := client.DataChange{Kind: client.DataPut, Key: e.Key, Version: client.Version(e.Version)}
		if e.Deleted {
			change.Kind = client.DataDelete
		} else if e.Damaged {
			return nil // it is reported once it can be read
		}
		return send(change)
	})
}
