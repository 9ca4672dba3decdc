package replica

import (
	"errors"

	"github.com/regent/regent/internal/data/documents"
)

// serveRead answers a request that only reads: a pull or a mend.
func serveRead(c *channel, store *documents.Store, request message, claim uint64) error {
	switch request.Kind {
	case kindPull:
		return sendDocuments(c, store, request, claim)
	case kindMend:
		return c.send(valuesFor(store, request.Keys))
	}
	err := unexpected(request)
	return errors.Join(err, c.send(fatal(err)))
}

func sendDocuments(c *channel, store *documents.Store, request message, claim uint64) error {
	history, base := store.History(), &request.Position
	if request.Whole {
		base = nil
	} else if history.Head == *base || !history.Contains(*base) {
		return c.send(message{Kind: kindHead, Claim: claim, History: history})
	}
	export, err := store.Export(base)
	if err != nil {
		return errors.Join(err, c.send(fatal(err)))
	}
	if err = c.send(message{Kind: kindTransfer, Claim: claim}); err == nil {
		_, err = export.WriteTo(c.conn)
	}
	return errors.Join(err, export.Close())
}

// valuesFor reads as many of the documents as fit in one message.
func valuesFor(store *documents.Store, keys []string) message {
	reply, room := message{Kind: kindValues}, documents.MaxValueBytes
	for _, key := range keys[:min(len(keys), keysPerMend)] {
		if doc, err := store.Get(key); err == nil {
			if room -= len(doc.Value); room < 0 {
				break
			}
			reply.Values = append(reply.Values, documents.Edit{Key: key, Value: doc.Value})
		}
		reply.Count++
	}
	return reply
}
