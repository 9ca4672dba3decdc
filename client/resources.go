package client

import "time"

// ResourceState is how a resource stands on one supervisor.
type ResourceState string

// The states of a resource.
const (
	// ResourceUnknown says that it has not been probed yet, or could not be.
	ResourceUnknown  ResourceState = "unknown"
	ResourceStopped  ResourceState = "stopped"
	ResourceStarting ResourceState = "starting"
	ResourceRunning  ResourceState = "running"
	ResourceStopping ResourceState = "stopping"
	// ResourceFailed says that its last start, stop or monitor failed.
	ResourceFailed ResourceState = "failed"
)

// Resource is an entry of the configuration's resources on one supervisor.
type Resource struct {
	Name  string        `json:"name"`
	State ResourceState `json:"state"`
	// LastError has the OCF agent's or the command's own words. It stays after a
	// recovery, until that supervisor's agent ends. LastErrorAt is by its clock.
	LastError   string    `json:"last_error"`
	LastErrorAt time.Time `json:"last_error_at,omitzero"`
	// Failures counts the times that it became failed, and Restarts the restarts
	// in place, since that supervisor's start.
	Failures uint64 `json:"failures"`
	Restarts uint64 `json:"restarts"`
}
