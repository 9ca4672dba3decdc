PREFIX  ?= /usr/local
DESTDIR ?=
GO      ?= go

# The nearest v* tag; before the first one, 0.0.<commits>, which also only rises.
VERSION ?= $(or $(shell git describe --tags --match 'v[0-9]*' 2>/dev/null | sed 's/^v//; s/-\([0-9]*\)-g/+\1.g/'),0.0.$(or $(shell git rev-list --count HEAD 2>/dev/null),0))

ARCHES   ?= amd64 arm64
FORMATS  ?= deb rpm
DIST     ?= dist
STAGE    := .cache/stage
VM       := .cache/vm$(if $(SUITE),-$(SUITE))
GO_BUILD  = CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-s -w -X main.version=$(VERSION)'
NEED     := tools/need.sh
TOOLS    := $(CURDIR)/.cache/tools
export PATH := $(PATH):$(TOOLS)/usr/bin:$(TOOLS)/usr/sbin

.PHONY: build lab test test-compat lint demo bench soak manuals install package image test-image test-vm clean

build:
	$(GO_BUILD) -o bin/regent ./cmd/regent

lab: build
	$(GO_BUILD) -o bin/regent-lab ./cmd/regent-lab

# One package at a time: many tests run real agents, whose heartbeats need a core.
# No cached results: those tests build the agent, so Go does not see when it has changed.
test:
	@$(NEED) gcc:gcc dbus-daemon:dbus-daemon
	@$(NEED) --unpack $(TOOLS) promtool:prometheus
	@$(NEED) fence_ipmilan:fence-agents nft:nftables ip:iproute2
	@$(NEED) --unpack $(TOOLS) ipmi_sim:openipmi ipmitool:ipmitool haproxy:haproxy bird:bird2 conntrackd:conntrackd ocf-tester:resource-agents
	@$(NEED) fuser:psmisc modprobe:kmod keepalived:keepalived
	$(GO) test -race -count 1 -p 1 -timeout 30m ./...

# Checks this tree against each release in internal/testing/compat/releases.txt.
test-compat:
	@$(NEED) git:git
	$(GO) test -tags compat -count 1 -parallel 4 -timeout 20m ./internal/testing/compat

lint:
	@$(NEED) shellcheck:shellcheck
	shellcheck .ci/run $$(git ls-files '*.sh')
	$(GO) vet -tags vm,vmguest,compat ./...
	$(GO) tool -modfile=tools/lint/go.mod golangci-lint run ./...
	cd tools/image && "$$(cd ../.. && $(GO) tool -modfile=tools/lint/go.mod -n golangci-lint)" run

demo: lab
	bin/regent-lab demo

bench: lab
	@$(NEED) keepalived:keepalived
	bin/regent-lab bench $(BENCH_FLAGS)

soak:
	$(GO) test ./internal/testing/sim -v -run TestSeeds -seeds 1000000 -timeout 0
	$(GO) test ./internal/testing/e2e -v -run TestRandomFaults -soak 10m -timeout 0

manuals:
	rm -rf .cache/manuals
	$(GO) run ./packaging/manuals -version '$(VERSION)' .cache/manuals

install: build manuals
	packaging/install.sh bin/regent .cache/manuals '$(PREFIX)' '$(DESTDIR)'

package: manuals
	mkdir -p $(DIST)
	$(GO) build -modfile=tools/nfpm/go.mod -o .cache/nfpm github.com/goreleaser/nfpm/v2/cmd/nfpm
	set -e; for arch in $(ARCHES); do \
		GOARCH=$$arch $(GO_BUILD) -o .cache/regent-$$arch ./cmd/regent; \
		rm -rf $(STAGE); \
		packaging/install.sh .cache/regent-$$arch .cache/manuals /usr $(STAGE); \
		for format in $(FORMATS); do \
			ARCH=$$arch VERSION='$(VERSION)' .cache/nfpm package -f packaging/nfpm.yaml -p $$format -t $(DIST); \
		done; \
	done

image:
	$(GO) build -C tools/image -o $(CURDIR)/.cache/image .
	set -e; for arch in $(ARCHES); do GOARCH=$$arch $(GO_BUILD) -o .cache/regent-$$arch ./cmd/regent; done
	.cache/image -version '$(VERSION)' -output $(DIST) $(ARCHES:%=.cache/regent-%)

# Checks the archives, the Compose file and the static pod. make test-vm runs them.
test-image: build
	$(GO) test -C tools/image -count 1 .

# The guest installs one version and upgrades to the next. STEPS='upgrade|kill' picks steps.
# SUITE=bullseye boots an older Debian, which has polkit 0.105.
test-vm:
	@$(NEED) qemu-system-x86_64:qemu-system-x86 mmdebstrap:mmdebstrap bsdtar:libarchive-tools fuser:psmisc
	@$(NEED) --unpack $(TOOLS) ocf-tester:resource-agents
	internal/testing/vmtest/image.sh $(VM) $(SUITE)
	$(MAKE) package ARCHES=amd64 FORMATS=deb DIST=$(VM) VERSION=1.0.0
	$(MAKE) package image ARCHES=amd64 FORMATS=deb DIST=$(VM) VERSION=1.0.1
	$(GO) test -tags vm -count 1 -v -timeout 45m ./internal/testing/vmtest -image $(CURDIR)/$(VM) -steps '$(STEPS)'

clean:
	rm -rf bin dist .cache
