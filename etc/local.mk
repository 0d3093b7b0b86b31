# What a system needs besides the programs. debian/ puts each piece in its place.

systemdunitdir = $(prefix)/lib/systemd/system
systemdunit_DATA = lfcd.service
CLEANFILES += lfcd.service
lfcd.service: etc/lfcd.service.in Makefile
	$(AM_V_GEN)sed 's|@sbindir[@]|$(sbindir)|' $(srcdir)/etc/lfcd.service.in >$@

exampledir = $(docdir)/examples
dist_example_DATA = etc/grafana-dashboard.json etc/prometheus-alerts.yml \
	etc/lfcd.conf etc/lfcache.logrotate etc/redirect.nft etc/tproxy.nft \
	etc/lfcd-tproxy.service
EXTRA_DIST += etc/completion.bash etc/lfcache.sysusers etc/lfcd.service.in \
	debian/changelog debian/control debian/copyright debian/lfcache.docs debian/lfcache.postinst \
	debian/lfcache.postrm debian/rules debian/source/format
EXTRA_DIST += .dockerignore Containerfile compose.yaml

config_file = $(DESTDIR)$(sysconfdir)/lfcache/lfcd.conf
sysusers_file = $(DESTDIR)$(prefix)/lib/sysusers.d/lfcache.conf
completions = $(DESTDIR)$(datadir)/bash-completion/completions
completed_programs = filestats lfcctl lfcd lfcsim

# An operator's own lfcd.conf is neither replaced nor removed.
install-data-local:
	test -e '$(config_file)' || install -D -m 644 $(srcdir)/etc/lfcd.conf '$(config_file)'
	install -D -m 644 $(srcdir)/etc/lfcache.sysusers '$(sysusers_file)'
	$(MKDIR_P) '$(completions)'
	for name in $(completed_programs); do \
	    sed 1d $(srcdir)/etc/completion.bash >'$(completions)'/$$name && \
	    chmod 644 '$(completions)'/$$name || exit; done

uninstall-local:
	! cmp -s $(srcdir)/etc/lfcd.conf '$(config_file)' || rm '$(config_file)'
	rm -f '$(sysusers_file)'
	for name in $(completed_programs); do rm -f '$(completions)'/$$name; done
