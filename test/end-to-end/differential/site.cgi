#!/bin/sh
# The site of target.py for busybox httpd. Its lines end in a bare LF, as most CGI scripts' do.
if [ "$PATH_INFO" = /refuse ]; then
  printf 'Status: 401 Unauthorized\n\nwho?'
  exit
fi
body=$(head -c "${CONTENT_LENGTH:-0}" | md5sum | cut -c1-32)
case "$PATH_INFO" in
  /status) printf 'Status: %s Own Reason\n\n' "$QUERY_STRING" ;;
  /headers) printf 'X-MiXed-CASE: 1\nX-Empty:\nSet-Cookie: a=1\nSet-Cookie: b=2\n\nodd' ;;
  /stream) printf 'Content-Type: text/plain\n\n' && seq 50000 ;;
  /redirect) printf 'Status: 302 Found\nLocation: /next\n\n' ;;
  /old) printf 'HTTP/1.0 200 OK\nContent-Type: text/plain\n\nuntil the close' ;;
  *)
    printf 'X-Echo: 1\n\nmethod: %s\ntarget: %s\nbody: %s\n' "$REQUEST_METHOD" "$REQUEST_URI" "$body"
    env | sed -nE 's/^((HTTP|CONTENT)_[^=]*)=/header \1: /p'
    ;;
esac
