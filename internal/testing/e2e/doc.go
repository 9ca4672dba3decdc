// Package e2e tests the regent binary as a whole: real agents and guards on the networks of package lab,
// driven through the command line and judged by where the addresses are.
//
// The tests are parallel, and need neither root nor anything but Go:
//
//	go test -count=1 ./internal/testing/e2e
//
// TestRandomFaults is short unless it is given a length:
//
//	go test -count=1 -timeout 0 -v -run TestRandomFaults ./internal/testing/e2e -soak 10m
package e2e
