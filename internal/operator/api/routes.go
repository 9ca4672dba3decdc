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
	mux.Handle("GET /v1/status", queryHandler(b.Status))
	mux.Handle("GET /v1/explain", jsonHandler(s.explain))
	mux.Handle("GET /v1/history", listHandler(b.History))
	mux.HandleFunc("GET /v1/events", s.events)

	mux.Handle("POST /v1/vetoes", bodyHandler(checkVeto, b.AddVeto))
	mux.Handle("DELETE /v1/vetoes", removalHandler("name", b.RemoveVeto))
	mux.Handle("POST /v1/rig", bodyHandler(checkRig, b.Rig))
	mux.Handle("DELETE /v1/rig", actionHandler(b.ClearRig))
	mux.Handle("POST /v1/switchover", bodyHandler(checkSwitchover, b.Switchover))
	mux.Handle("POST /v1/allowed", bodyHandler(checkAllow, b.SetAllowed, "allowed"))
	mux.Handle("POST /v1/features", bodyHandler(checkFeature, b.SetFeature, "enabled"))
	mux.Handle("POST /v1/reload", actionHandler(b.Reload))
	mux.Handle("POST /v1/restart", actionHandler(b.Restart))
	mux.Handle("POST /v1/recover", jsonHandler(s.recoverQuorum))

	mux.Handle("GET /v1/nodes", listHandler(b.Nodes))
	mux.Handle("DELETE /v1/nodes", removalHandler("name", b.ForgetNode))

	mux.Handle("GET /v1/documents", listHandler(b.List))
	mux.HandleFunc("GET /v1/documents/watch", s.watch)
	mux.HandleFunc("GET /v1/document", s.getDocument)
	mux.Handle("PUT /v1/document", jsonHandler(s.putDocument))
	mux.Handle("DELETE /v1/document", removalHandler("key", b.Delete))

	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		writeError(w, BadRequest("this agent has no route %s %s; if regent was just upgraded, run `regent restart`", r.Method, r.URL.Path))
	})
	return mux
}

// jsonHandler serves the result of handle as JSON.
func jsonHandler[T any](handle func(*http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		result, err := handle(r)
		if err != nil {
			writeError(w, err)
			return
		}
		writeJSON(w, http.StatusOK, result)
	}
}

// queryHandler serves a question without arguments.
func queryHandler[T any](read func(context.Context) (T, error)) http.Handler {
	return jsonHandler(func(r *http.Request) (T, error) { return read(r.Context()) })
}

// listHandler is queryHandler for a slice, which must not come out as null.
func listHandler[T any](list func(context.Context) ([]T, error)) http.Handler {
	return jsonHandler(func(r *http.Request) (client.List[T], error) { return list(r.Context()) })
}

// actionHandler serves a change without arguments.
func actionHandler[T any](do func(ctx context.Context, by string) (T, error)) http.Handler {
	return jsonHandler(func(r *http.Request) (T, error) { return do(r.Context(), author(r)) })
}

// removalHandler serves the removal of what the query parameter param names.
func removalHandler[T any](param string, remove func(ctx context.Context, by, name string) (T, error)) http.Handler {
	return jsonHandler(func(r *http.Request) (none T, _ error) {
		name, err := parameter(r, param)
		if err != nil {
			return none, err
		}
		return remove(r.Context(), author(r), name)
	})
}

// bodyHandler serves a change that a JSON body describes.
func bodyHandler[T any](check func(T) error, apply func(ctx context.Context, by string, request T) (client.Change, error), needed ...string) http.Handler {
	return jsonHandler(func(r *http.Request) (client.Change, error) {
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
