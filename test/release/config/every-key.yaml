# Every key that release f802168 takes. It is checked, and never started.
version: 1
$schema: ./node_modules/breakwater/dist/config.schema.json
listen:
  host: 127.0.0.1
  port: 8443
  tls: { certFile: '${KEYS}/cert.pem', keyFile: '${KEYS}/key.pem' }
  maxHeaderBytes: 32768
  maxBodyBytes: 1000000
  maxConnections: 500
  headersTimeout: 5s
  requestTimeout: 2m
  sendTimeout: 30000
  keepAliveTimeout: 80s
admin: { host: 127.0.0.1, port: 9091, token: '${SECRET}' }
shutdown: { delay: 500ms, timeout: 10s }
accessLog: { enabled: true, logger: { plugin: hooks.logger }, destination: { plugin: hooks.destination } }
redis: { url: 'redis://127.0.0.1:6379/2', prefix: 'shop:' }
plugins: [plugins]
registration:
  path: /announce
  secret: ['${SECRET}']
  ttl: 20s
  allow: [loopback]
  hmac: true
  store: { plugin: hooks.store }
  createServices: false
  maxServices: 10
  maxInstances: 100
  removeAfter: 1m
defaults: { timeout: 20s }
services:
  users:
    targets: ['https://127.0.0.1:3001', { url: 'https://127.0.0.1:3002', weight: 2, priority: 1 }]
    pathRewrite: { '^/users': /v1 }
    preserveHostHeader: true
    timeout: 10s
    connectTimeout: 1s
    idleTimeout: 1m
    trustProxy: [loopback]
    rewriteRedirects: false
    rewriteCookies: { domain: { inside.test: shop.test }, path: { /v1: /users } }
    requestId: false
    tls:
      &tls {
        ca: ['${CERT}'],
        cert: '${CERT}',
        key: '${KEY}',
        servername: localhost,
        rejectUnauthorized: true,
      }
    http2: true
    ws: false
    resilience: true
    loadBalancing:
      strategy: weighted
      weights: { 'https://127.0.0.1:3001': 3 }
      sticky: { cookie: pin, secret: '${SECRET}', maxAge: 1h }
      slowStart: 30s
    circuitBreaker:
      enabled: true
      failureThreshold: 4
      successThreshold: 3
      resetTimeout: 5s
      requestTimeout: 4s
      isFailure: { plugin: hooks.no }
      fallbackResponse: { status: 200, headers: { x-fallback: 'yes' }, body: { users: [] } }
      lastResort: false
    failover:
      enabled: true
      retries: 1
      retryDelay: 50
      failoverTargets: [{ url: 'https://127.0.0.1:3003', weight: 1, priority: 2 }]
      retryOn: [502, 503]
      attemptTimeout: 3s
      maxReplayBytes: 4096
      retryIdempotencyKey: true
      budget: { ratio: 0.1, minPerSecond: 5 }
    hedging: { enabled: true, delay: auto, ratio: 0.05 }
    outlierDetection: { enabled: true, ejectionTime: 10s, maxEjectionTime: 1m, maxEjectionRatio: 0.3 }
    concurrency: { enabled: true, max: auto, queue: 10, queueTimeout: 1s }
    health:
      enabled: true
      path: /healthz
      interval: 5s
      timeout: 1s
      unhealthyThreshold: 2
      healthyThreshold: 1
      headers: { x-probe: gateway }
      expectedStatus: [200, 204]
    cache:
      enabled: true
      ttl: 1m
      methods: [GET]
      maxSize: 100
      maxBytes: 1000000
      maxEntryBytes: 10000
      keyGenerator: { plugin: hooks.key }
      staleIfError: 1h
      staleWhileRevalidate: 10s
      perUser: true
      store: { plugin: hooks.store }
    rateLimit:
      enabled: true
      windowMs: 1m
      max: 100
      keyGenerator: { plugin: hooks.key }
      handler: { plugin: hooks.nothing }
      skip: { plugin: hooks.no }
      delayAfter: 50
      delayMs: 100
      maxDelayMs: 2s
      maxBytes: 10000000
      store: { plugin: hooks.store }
      onStoreError: deny
    transform:
      request: { plugin: hooks.nothing }
      response: { plugin: hooks.nothing }
      responseHeaders: { plugin: hooks.nothing }
      maxBodyBytes: 100000
    auth:
      apiKeys: ['${SECRET}']
      jwt:
        secret: ['${SECRET}']
        issuer: [accounts]
        audience: [shop]
        algorithms: [HS256]
        requiredClaims: [exp]
        clockTolerance: 5
        roles: [staff]
        rolesClaim: realm.roles
        forwardClaims: { sub: X-User-Id }
        cookie: session
    serviceToken: { secret: ['${SECRET}-inside'], expire: 30, header: X-Internal, audience: people }
  files:
    targets: ['https://127.0.0.1:3004']
    tls: { caFile: '${KEYS}/cert.pem', certFile: '${KEYS}/cert.pem', keyFile: '${KEYS}/key.pem' }
    loadBalancing: { strategy: consistent-hash, hashKey: { plugin: hooks.key } }
    auth: { jwt: { jwksUrl: 'https://127.0.0.1:3005/keys', jwksMaxAge: 5m } }
  consul:
    discovery:
      type: consul
      serviceName: web
      refreshInterval: 10s
      timeout: 2s
      protocol: https
      consul:
        host: 127.0.0.1
        port: 8501
        secure: true
        tls: *tls
        token: ${SECRET}
        dc: east
        tags: [blue]
        onlyPassing: true
        stale: true
        namespace: shop
        partition: one
  eureka:
    discovery:
      type: eureka
      eureka:
        { host: 127.0.0.1, port: 8761, servicePath: /registry, preferIpAddress: true, lookup: vip, tls: *tls }
  eurekas:
    discovery: { type: eureka, eureka: { urls: ['http://127.0.0.1:8761/eureka'] } }
  pods:
    discovery:
      type: kubernetes
      kubernetes:
        namespace: shop
        portName: http
        addressType: IPv4
        apiServer: https://127.0.0.1:6443
        token: ${SECRET}
        ca: ['${CERT}']
        serviceAccountPath: ${KEYS}
  names:
    discovery: { type: dns, dns: { record: A, port: 80, servers: ['127.0.0.1:8600'] } }
  own:
    discovery: { type: provider, provider: { plugin: hooks.provider } }
    accessLog: { enabled: true, logger: { plugin: hooks.logger }, destination: { plugin: hooks.destination } }
routes:
  - path: /users/:id
    exact: true
    host: [shop.test, '*.shop.test']
    methods: [GET, put]
    headers: { x-version: '2', x-debug: { present: false } }
    stripPrefix: false
    requestHeaders: { set: { x-id: '{id}' }, remove: [x-admin] }
    responseHeaders: { set: { x-frame-options: DENY }, remove: [server] }
    middleware: [{ plugin: hooks.pass }]
    service: users
    mirror: { service: files, sample: 0.5, methods: [GET], maxBodyBytes: 1000, maxInFlight: 5 }
  - { path: /split/*, split: { consul: 9, eureka: 1 } }
  - { path: /, static: { root: public, index: index.html, fallback: index.html, maxAge: 1h } }
  - { path: /services, byName: announced }
  - path: /batch
    batch:
      services: [users]
      processResponse: body
      allowHeaders: [accept]
      maxCalls: 5
      maxDepth: 8
      maxRequestBytes: 10000
      maxReplyBytes: 100000
      timeout: 5s
