"""How to start each proxy: tuned for large files, without an access log, and on loopback only.

Each function writes its configuration under site.root and returns the command to run.
"""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from textwrap import dedent

from certificates import key_of, make_certificate
from paths import program

CACHE_MIB = 4096
TLS_ORIGIN_HOST = "127.0.0.2"  # where the origin speaks HTTPS, on its usual port


@dataclass
class Site:
    root: Path
    port: int
    origin_port: int  # of the one origin on 127.0.0.1 that the proxy serves
    tls: str = ""  # who speaks it to the proxy: nobody, its "clients" or its "origin"
    cache_mib: int = CACHE_MIB


def write(path, text):
    path.write_text(dedent(text).strip() + "\n")
    return str(path)


def certificate(site):
    return make_certificate(site.root / "site.pem", TLS_ORIGIN_HOST)


def nginx_tls(site):
    path = certificate(site)
    return f"""ssl_certificate {path}; ssl_certificate_key {key_of(path)};
               ssl_protocols TLSv1.3; ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;"""


def lfcd(site, binary=None):
    address = f"127.0.0.1:{site.port}"
    listening = ["--listen", address]
    if site.tls == "clients":
        path = certificate(site)
        listening = ["--listen=127.0.0.1:0", "--tls-listen", address, "--tls-cert", path,
                     "--tls-key", key_of(path)]
    return [binary or program("lfcd"), "-c", write(site.root / "lfcd.conf", ""), *listening,
            "--cache-dir", f"{site.root}/cache", "--cache-size", f"{site.cache_mib}M"]


def squid(site):
    root = site.root
    conf = write(root / "squid.conf", f"""
        http_port 127.0.0.1:{site.port}
        acl origin_host dst -n 127.0.0.1
        acl origin_port port {site.origin_port}
        http_access allow origin_host origin_port
        http_access deny all
        visible_hostname localhost
        dns_nameservers 127.0.0.1
        udp_incoming_address 127.0.0.1
        pinger_enable off
        digest_generation off
        pid_filename none
        access_log none
        cache_log {root}/cache.log
        shutdown_lifetime 0 seconds
        max_filedescriptors 16384
        maximum_object_size 4 GB
        cache_dir aufs {root}/cache {site.cache_mib} 16 16
        cache_mem 256 MB
        maximum_object_size_in_memory 4 MB
        collapsed_forwarding on
        range_offset_limit none
        quick_abort_min -1 KB
        read_ahead_gap 1 MB
    """)
    for number in range(16 * 16):  # what "squid -z" would make
        (root / f"cache/{number // 16:02X}/{number % 16:02X}").mkdir(parents=True)
    return ["squid", "-N", "-F", "-n", f"peer{site.port}", "-f", conf]


def traffic_server(site):
    root, etc = site.root, site.root / "etc"
    etc.mkdir()
    records: dict[str, int | str] = {
        "http.server_ports": f"{site.port}:ip-in=127.0.0.1",
        "admin.user_id": "#-1",
        "crash_log_helper": "NULL",
        "body_factory.template_sets_dir": "/etc/trafficserver/body_factory",
        # It insists on a name server, though it is given only addresses.
        "dns.nameservers": f"127.0.0.1:{site.origin_port}",
        "dns.resolv_conf": "NULL",
        "url_remap.remap_required": 1,
        "log.logging_enabled": 0,
        "net.connections_throttle": 16000,
        "http.wait_for_cache": 2,
        "cache.min_average_object_size": 65536,
        "cache.ram_cache.size": 1 << 30,  # ATS bypasses the page cache, so give it its own
        "cache.ram_cache_cutoff": 1 << 30,
        "cache.enable_read_while_writer": 1,
        "cache.read_while_writer.max_retries": 100,
        "http.background_fill_active_timeout": 0,
        "http.background_fill_completed_threshold": "0.0",
        "http.cache.max_open_read_retries": 100,
        "http.cache.open_read_retry_time": 10,
        "http.cache.open_write_fail_action": 5,
        "http.default_buffer_size": 10,
        "http.default_buffer_water_mark": 262144,
    }
    lines = []
    for key, value in records.items():
        kind = "INT" if isinstance(value, int) else "FLOAT" if value == "0.0" else "STRING"
        lines.append(f"CONFIG proxy.config.{key} {kind} {value}")
    write(etc / "records.config", "\n".join(lines))
    origin = f"http://127.0.0.1:{site.origin_port}/"
    write(etc / "remap.config", f"map {origin} {origin} @plugin=background_fetch.so")
    write(etc / "storage.config", f"{root}/cache {site.cache_mib}M")
    write(etc / "ip_allow.yaml",
          "ip_allow: [{apply: in, ip_addrs: 127.0.0.0/8, action: allow, methods: ALL}]")
    for name in ("plugin", "cache", "hosting", "volume", "parent", "ssl_multicert"):
        (etc / f"{name}.config").touch()
    runroot = write(root / "runroot.yaml", f"""
        prefix: /usr
        exec_prefix: /usr
        bindir: /usr/bin
        sbindir: /usr/sbin
        includedir: /usr/include
        libdir: /usr/lib/trafficserver
        libexecdir: /usr/lib/trafficserver/modules
        sysconfdir: {etc}
        datadir: {root}/cache
        cachedir: {root}/cache
        localstatedir: {root}
        runtimedir: {root}
        logdir: {root}
    """)
    return ["traffic_server", f"--run-root={runroot}"]


def nginx_with(root, http):
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    conf = write(root / "nginx.conf", f"""
        daemon off;
        worker_processes {len(os.sched_getaffinity(0))};
        worker_rlimit_nofile 16384;
        pid {root}/nginx.pid;
        events {{ worker_connections 16000; }}
        http {{
            access_log off;
            sendfile on;
            tcp_nopush on;
            keepalive_requests 1000000;
            {" ".join(f"{kind}_temp_path {root}/tmp;" for kind in kinds)}
            {http}
        }}
    """)
    return ["nginx", "-e", "stderr", "-c", conf]


def origin(site):
    """Not a proxy. Serves root/www/v<N>/, and v0 also slowly as /paced/ and as /nostore/."""
    www = site.root / "www"
    return nginx_with(site.root, f"""
            server {{
                listen 127.0.0.1:{site.port} backlog=4096 reuseport;
                listen {TLS_ORIGIN_HOST}:{site.port} backlog=4096 reuseport ssl;
                {nginx_tls(site)}
                location /v {{ root {www}; expires 1d; }}
                location /paced/ {{ alias {www}/v0/; expires 1d; limit_rate 16m; }}
                location /nostore/ {{ alias {www}/v0/; add_header Cache-Control no-store; }}
            }}""")


def nginx(site, sliced=False):
    keying = "proxy_cache_key $http_host$request_uri;"
    if sliced:  # the lancache way: the key holds neither the exact host nor the query
        keying = "slice 1m; proxy_set_header Range $slice_range; proxy_cache_key $uri$slice_range;"
    scheme, host = ("https", TLS_ORIGIN_HOST) if site.tls == "origin" else ("http", "127.0.0.1")
    return nginx_with(site.root, f"""
            proxy_cache_path {site.root}/cache levels=2 keys_zone=big:32m
                             max_size={site.cache_mib}m inactive=30d use_temp_path=off;
            upstream origin {{ server {host}:{site.origin_port} max_fails=0; keepalive 64; }}
            proxy_ssl_protocols TLSv1.3;
            server {{
                listen 127.0.0.1:{site.port} backlog=4096 reuseport
                       {"ssl; " + nginx_tls(site) if site.tls == "clients" else ";"}
                location / {{
                    proxy_pass {scheme}://origin;
                    proxy_http_version 1.1;
                    proxy_set_header Host $http_host;
                    proxy_set_header Connection "";
                    proxy_buffers 16 64k;
                    proxy_ignore_client_abort on;
                    proxy_cache big;
                    proxy_cache_revalidate on;
                    proxy_cache_lock on;
                    proxy_cache_lock_age 2m;
                    proxy_cache_lock_timeout 1h;
                    {keying}
                    location /nostore/ {{  # or its clients would wait for one another
                        proxy_pass {scheme}://origin;
                        proxy_cache_lock off;
                    }}
                }}
            }}""")


def varnish(site):
    root = site.root
    return ["varnishd", "-F", "-j", "none", "-T", "none", "-n", f"{root}/state",
            "-a", f"127.0.0.1:{site.port}", "-b", f"127.0.0.1:{site.origin_port}",
            "-p", "default_ttl=0", "-p", "default_grace=0", "-p", "default_keep=3600",
            "-s", f"file,{root}/cache/store,{site.cache_mib}M"]


# By name: how to start it, and the Debian package that has it.
PROXIES = {
    "lfcd": (lfcd, None),
    "nginx": (nginx, "nginx"),
    "nginx-slice": (partial(nginx, sliced=True), "nginx"),
    "varnish": (varnish, "varnish"),
    "ats": (traffic_server, "trafficserver"),
    "squid": (squid, "squid"),
}
if "OTHER_LFCD" in os.environ:  # another build, to see what a change gains
    PROXIES["other-lfcd"] = partial(lfcd, binary=os.environ["OTHER_LFCD"]), None
