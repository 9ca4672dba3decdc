package api

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/regent/regent/client"
)

// writeTimeout is how long a caller may leave an answer, or a line of a
// stream, unread before it loses its connection.
const writeTimeout = time.Minute

// write sends a whole answer. If that fails the caller is gone, and there is
// nobody left to tell.
func write(w http.ResponseWriter, status int, contentType string, body []byte) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = w.Write(body)
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	body, err := json.Marshal(value)
	if err != nil {
		writeError(w, err)
		return
	}
	write(w, status, "application/json", append(body, '\n'))
}

func writeError(w http.ResponseWriter, err error) {
	failure := client.Error{Code: client.ErrFailed, Message: err.Error()}
	if code, ok := errors.AsType[client.Code](err); ok {
		failure.Code = code
	} else if errors.Is(err, context.Canceled) {
		failure = client.Error{Code: client.ErrInterrupted, Message: "the agent is stopping, and did not see the request through"}
	}
	writeJSON(w, httpStatus(failure.Code), failure)
}

func httpStatus(code client.Code) int {
	switch code {
	case client.ErrRefused:
		return http.StatusConflict
	case client.ErrBadRequest:
		return http.StatusBadRequest
	case client.ErrNotFound:
		return http.StatusNotFound
	case client.ErrTooLarge:
		return http.StatusRequestEntityTooLarge
	case client.ErrDenied:
		return http.StatusForbidden
	case client.ErrInterrupted:
		return http.StatusServiceUnavailable
	default:
		return http.StatusInternalServerError
	}
}

// serveStream sends what source produces, one JSON value on each line. It holds
// one of the slots meanwhile.
func serveStream[T any](w http.ResponseWriter, r *http.Request, slots chan struct{}, source func(context.Context, func(T) error) error) {
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
	default:
		writeError(w, Refused("%d event streams and watches are open, which is the limit; close one", cap(slots)))
		return
	}
	// A write that is stuck on a reader must not hold up the server's stop.
	conn := connOf(r)
	defer context.AfterFunc(r.Context(), func() { _ = conn.Close() })()

	control, begun := http.NewResponseController(w), false
	w.Header().Set("Content-Type", "application/x-ndjson")
	err := source(r.Context(), func(item T) error {
		begun = true
		if err := control.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
			return err
		}
		if err := json.NewEncoder(w).Encode(item); err != nil {
			return err
		}
		return control.Flush()
	})
	if err != nil && !begun {
		writeError(w, err)
	}
}
