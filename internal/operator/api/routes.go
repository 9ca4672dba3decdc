package api

import (
	"context"
	"net/http"
	"strings"

	"github.com/regent/regent/client"
)

func (s *Server) routes() http.Handler {
	b := s.backend
	mux := http.NewServeMux()
	mux.Handle("GET /v1/status", reads(b.Status))
	mux.Handle("GET /v1/explain", answers(s.explain))
	mux.Handle("GET /v1/history", lists(b.History))
	mux.HandleFunc("GET /v1/events", s.events)

	mux.Handle("POST /v1/vetoes", takes(checkVeto, b.AddVeto))
	mux.Handle("DELETE /v1/vetoes", removes("name", b.RemoveVeto))
	mux.Handle("POST /v1/rig", takes(checkRig, b.Rig))
	mux.Handle("DELETE /v1/rig", does(b.ClearRig))
	mux.Handle("POST /v1/switchover", takes(checkSwitchover, b.Switchover))
	mux.Handle("POST /v1/allowed", takes(checkAllow, b.SetAllowed, "allowed"))
	mux.Handle("POST /v1/features", takes(checkFeature, b.SetFeature, "enabled"))
	mux.Handle("POST /v1/reload", does(b.Reload))
	mux.Handle("POST /v1/restart", does(b.Restart))
	mux.Handle("POST /v1/recover", answers(s.recoverQuorum))

	mux.Handle("GET /v1/nodes", lists(b.Nodes))
	mux.Handle("DELETE /v1/nodes", removes("name", b.ForgetNode))

	mux.Handle("GET /v1/documents", lists(b.List))
	mux.HandleFunc("GET /v1/documents/watch", s.watch)
	mux.HandleFunc("GET /v1/document", s.getDocument)
	mux.Handle("PUT /v1/document", answers(s.putDocument))
	mux.Handle("DELETE /v1/document", removes("key", b.Delete))

	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		writeError(w, BadRequest("this agent has no route %s %s; if regent was just upgraded, run `regent restart`", r.Method, r.URL.Path))
	})
	return mux
}

// answers serves the result of handle as JSON.
func answers[T any](handle func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		result, err := handle(r)
		if err != nil {
			writeError(w, err)
			return
		}
		writeJSON(w, http.StatusOK, result)
	}
}

// reads serves a question without arguments.
func reads[T any](read func(context.Context) (T, error)) http.Handler {
	return answers(func(r *http.Request) (T, error) { return read(r.Context()) })
}

// lists is reads for a slice, which must not come out as null.
func lists[T any](list func(context.Context) ([]T, error)) http.Handler {
	return answers(func(r *http.Request) (client.List[T], error) { return list(r.Context()) })
}

// does serves a change without arguments.
func does[T any](do func(ctx context.Context, by string) (T, error)) http.Handler {
	return answers(func(r *http.Request) (T, error) { return do(r.Context(), author(r)) })
}

// removes serves the removal of what the query parameter param names.
func removes[T any](param string, remove func(ctx context.Context, by, name string) (T, error)) http.Handler {
	return answers(func(r *http.Request) (none T, _ error) {
		name, err := parameter(r, param)
		if err != nil {
			return none, err
		}
		return remove(r.Context(), author(r), name)
	})
}

// takes serves a change that a JSON body describes.
func takes[T any](check func(T) error, apply func(ctx context.Context, by string, request T) (client.Change, error), needed ...string) http.Handler {
	return answers(func(r *http.Request) (client.Change, error) {
		request, err := decode[T](r, needed)
		if err == nil {
			err = check(request)
		}
		if err != nil {
			return client.Change{}, err
		}
		return apply(r.Context(), author(r), request)
	})
}

func (s *Server) explain(r *http.Request) (client.Explanation, error) {
	var ifDown []client.Assumption
	for _, text := range r.URL.Query()["if_down"] {
		assumption, err := ParseAssumption(text)
		if err != nil {
			return client.Explanation{}, err
		}
		ifDown = append(ifDown, assumption)
	}
	return s.backend.Explain(r.Context(), ifDown)
}

func (s *Server) recoverQuorum(r *http.Request) (client.Change, error) {
	if r.URL.Query().Get("force") != "true" {
		return client.Change{}, BadRequest("recovery gives two actives if the other voters still run; confirm it with force=true")
	}
	return s.backend.Recover(r.Context(), author(r))
}

func (s *Server) getDocument(w http.ResponseWriter, r *http.Request) {
	var value []byte
	key, err := parameter(r, "key")
	if err == nil {
		value, err = s.backend.Get(r.Context(), key)
	}
	if err != nil {
		writeError(w, err)
		return
	}
	write(w, http.StatusOK, "application/octet-stream", value)
}

func (s *Server) putDocument(r *http.Request) (client.Receipt, error) {
	key, err := parameter(r, "key")
	if err != nil {
		return client.Receipt{}, err
	}
	value, err := readBody(r, client.MaxDocumentSize, "a document")
	if err != nil {
		return client.Receipt{}, err
	}
	return s.backend.Put(r.Context(), author(r), key, value)
}

func (s *Server) events(w http.ResponseWriter, r *http.Request) {
	serveStream(w, r, s.streams, s.backend.Events().follow)
}

func (s *Server) watch(w http.ResponseWriter, r *http.Request) {
	prefix := r.URL.Query().Get("prefix")
	serveStream(w, r, s.streams, func(ctx context.Context, send func(client.DataChange) error) error {
		return s.backend.Watch(ctx, func(change client.DataChange) error {
			if change.Kind != client.DataSync && !strings.HasPrefix(change.Key, prefix) {
				return nil
			}
			return send(change)
		})
	})
}
