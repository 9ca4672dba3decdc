package client

// Code is a kind of [Error]. Test for one with errors.Is(err, client.ErrRefused).
type Code string

// The kinds of error.
const (
	// ErrRefused: the agent understood, and the cluster's state forbids it.
	ErrRefused Code = "refused"
	// ErrBadRequest: the request, or the configuration to be reloaded, is faulty.
	ErrBadRequest Code = "bad_request"
	// ErrNotFound: there is no such veto, node or document.
	ErrNotFound Code = "not_found"
	// ErrTooLarge: a limit on size or number would be passed.
	ErrTooLarge Code = "too_large"
	// ErrDenied: this user may not use the agent.
	ErrDenied Code = "denied"
	// ErrFailed: the agent tried, and could not finish.
	ErrFailed Code = "failed"
	// ErrUnreachable: no agent took the request, so nothing was done.
	ErrUnreachable Code = "unreachable"
	// ErrInterrupted: the agent went away or fell silent after it got the
	// request. A change may or may not have been made.
	ErrInterrupted Code = "interrupted"
)

// Error implements the error interface.
func (c Code) Error() string { return string(c) }

// Error is a request that did not succeed.
type Error struct {
	Code Code `json:"code"`
	// Message says what happened and what to do about it.
	Message string `json:"message"`
}

// Error implements the error interface.
func (e *Error) Error() string { return e.Message }

// Unwrap returns the code, for [errors.Is].
func (e *Error) Unwrap() error { return e.Code }
