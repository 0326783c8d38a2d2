openapi: 3.1.0
info: { title: Shop, version: '1' }
paths:
  /login:
    post:
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, password]
              properties: { name: { type: string }, password: { type: string } }
  /orders/{id}:
    get:
      parameters: [{ name: id, in: path, required: true, schema: { type: integer } }]
  /reports:
    get: {}
  /admin/users:
    get: {}
